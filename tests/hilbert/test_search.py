"""Whole searches on kernels, against closed forms and multistart."""

import signal
from itertools import pairwise

import numpy as np
import pytest
import sympy
from hilbert import oracles
from hilbert.oracles import Kernels, s, seeds, t
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos.hilbert import NormBall, PointwiseBounds, branch_and_lift

UNIT = PointwiseBounds(-1, 1)
CASE_STUDY = -0.02290837


def check(data, constraint, truth, tolerance, **options):
    result = branch_and_lift(data.functional(), constraint, tolerance, **options)
    assert result.status == "solved" and result.gap <= tolerance
    assert result.lower_bound <= truth <= result.upper_bound
    oracles.assert_member(result.x, constraint)
    assert 0 <= result.upper_bound - data.value(result.x) < 1e-7
    return result


def test_convex():
    # F = int exp(2 t) dt * m^2 - m, with m = int cos(s) x(s) ds.
    data = Kernels([(1, sympy.exp(t) * sympy.cos(s))], (0, 1), -sympy.cos(s))
    check(data, PointwiseBounds(-1, 2), -0.5 / (np.e**2 - 1), 1e-7)


def test_convex_with_active_bounds():
    check(Kernels([(2, sympy.exp(s))], (0, 1)), PointwiseBounds(1, 3), 2 * (np.e - 1) ** 2, 1e-6)


def test_concave_rank_one():
    # The best x is 2 where cos(3 s) is positive, and -1 elsewhere.
    result = check(Kernels([(-1, sympy.cos(3 * s))], (0, 1)), PointwiseBounds(-1, 2), -((1 - np.sin(3) / 3) ** 2), 1e-6)
    assert result.x([0.5, 0.55]).tolist() == [2, -1]
    assert result.x.edges == pytest.approx([0, np.pi / 6, 1], abs=1e-4)


def test_norm_ball_against_an_eigenvalue():
    data = oracles.case_study()
    assert data.eigenvalues()[0] == pytest.approx(-0.0047356, abs=1e-7)
    check(data, NormBall(3), 9 * data.eigenvalues()[0], 1e-6)


@pytest.mark.parametrize(("constraint", "truth"), [(NormBall(2), -2.0), (PointwiseBounds(0, 1), -1 / np.pi**2)])
def test_trigonometric_basis(constraint, truth):
    data = Kernels([(-1, sympy.sin(4 * sympy.pi * s))], (0, 1))
    assert check(data, constraint, truth, 1e-6, basis="trigonometric").lifts == 4


@pytest.mark.parametrize(("start", "length"), [(1e5, 1), (0, 1e-15), (0, 1e20)])
def test_far_short_and_long_intervals(start, length):
    kernel = sympy.cos(3 * (s - start) / length) / length**1.5
    functional = Kernels([(-1, kernel)], (start, start + length)).functional()
    result = branch_and_lift(functional, NormBall(length**0.5), 1e-8)
    assert result.status == "solved" and result.lower_bound <= -(1 / 2 + np.sin(6) / 12) <= result.upper_bound


def test_another_back_end():
    pytest.importorskip("clarabel")
    check(Kernels([(-1, 1 - 3 * s)], (0, 1)), PointwiseBounds(0, 1), -4 / 9, 1e-6, solver="clarabel")


@settings(max_examples=6)
@given(
    seeds,
    st.sampled_from([UNIT, PointwiseBounds(0, 1), PointwiseBounds(-2, 0.5), NormBall(1.5)]),
    st.sampled_from(["legendre", "legendre", "trigonometric"]),
    st.sampled_from([9, 4, 1]),
)
def test_bracket_holds_a_multistart_at_every_step(seed, constraint, basis, max_boxes):
    data = oracles.random_kernels(np.random.default_rng(seed))
    result = branch_and_lift(data.functional(), constraint, 1e-4, basis=basis, max_boxes=max_boxes)
    found = data.multistart(constraint)
    assert result.boxes <= max_boxes and result.status in ("solved", "box limit")
    assert all(-np.inf < step.lower_bound <= found for step in result.history)
    assert result.status != "solved" or result.upper_bound <= found + 1e-4
    oracles.assert_member(result.x, constraint)
    assert 0 <= result.upper_bound - data.value(result.x) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bracket_holds_without_a_good_local_search(seed, monkeypatch):
    # A local search that finds the minimum at once would hide a box that is wrongly discarded.
    monkeypatch.setattr("fe_sos.hilbert._sides._local.LocalSearch.improve", lambda *_: None)
    data = oracles.random_kernels(np.random.default_rng(seed))
    constraint = [UNIT, PointwiseBounds(-0.5, 2), NormBall(1)][seed % 3]
    result = branch_and_lift(data.functional(), constraint, 1e-4, max_boxes=100)
    assert result.lower_bound <= data.multistart(constraint)


@pytest.fixture(scope="module")
def functional():
    return oracles.case_study().functional()


@pytest.mark.parametrize(
    ("status", "options"),
    [
        ("time limit", {"time_limit": 1e-9}),
        ("box limit", {"max_boxes": 4}),
        ("order limit", {"max_order": 1}),
        ("stopped", {"monitor": lambda progress: progress.order == 2}),
        ("interrupted", {"monitor": lambda progress: signal.raise_signal(signal.SIGINT)}),
    ],
)
def test_a_stopped_search_returns_a_true_bracket(functional, status, options):
    result = branch_and_lift(functional, UNIT, **options)
    assert result.status == status
    assert -np.inf < result.lower_bound <= CASE_STUDY <= result.upper_bound
    assert result.upper_bound == pytest.approx(oracles.case_study().value(result.x), abs=1e-7)
    oracles.assert_member(result.x, UNIT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress_and_history(functional, capsys):
    seen = []
    result = branch_and_lift(functional, UNIT, max_boxes=5, monitor=seen.append, verbose=True)
    assert tuple(seen) == result.history and seen[-1].gap == result.gap
    assert all(b.lower_bound >= a.lower_bound and b.upper_bound <= a.upper_bound for a, b in pairwise(seen))
    assert f"gap {result.gap:.1e}, M = 3, 1 open of 4 boxes" in capsys.readouterr().out
    assert str(result).startswith("box limit: [") and str(result).endswith("after 4 boxes and 3 lifts")
    assert result.timings["relaxations"] > 0


@pytest.mark.slow
def test_a_larger_rho_lifts_sooner(functional):
    def order_at_first_split(rho):
        def has_split(progress):
            return progress.boxes > progress.order + 1

        return branch_and_lift(functional, UNIT, rho=rho, monitor=has_split).lifts

    assert order_at_first_split(0.1) < order_at_first_split(1000)


def test_a_relative_gap_around_zero_ends_with_a_true_bracket():
    result = branch_and_lift(Kernels([(1, s)], (0, 1)).functional(), NormBall(1), gap_tolerance=1e-3)
    assert result.status == "stalled" and not result.certified and "absolute" in result.notes[0]
    assert result.lower_bound <= 0 <= result.upper_bound and result.gap < 1e-9
