"""Thresholds over a continuum of wavenumbers, against closed forms and published values."""

import signal
from math import inf, pi

import pytest
from firedrake import Constant, Function, FunctionSpace, UnitIntervalMesh, VectorFunctionSpace, dx, sin
from stops import stop_at_call
from ufl import SpatialCoordinate, conditional, diff, outer, tr, variable

from fe_sos import InputError, Nonnegative
from fe_sos.inequalities import ForAll, IntegralInequality, at, maximize
from fe_sos.inequalities._drive._covers import Cover


def fields(count):
    w = Function(VectorFunctionSpace(UnitIntervalMesh(1), "CG", 1, dim=count))
    return w, Constant(0.0), Constant(7.0)


def check(R, k, F, w, bcs, truth, digits, critical, low=0, high=inf):
    result = maximize(R, [R], [IntegralInequality(F, w, bcs, for_all=ForAll(k, low, high))], gap_tolerance=1e-6)
    assert result.certified and float(R) == result.lower_bound and float(k) == 7
    assert result.lower_bound - digits <= truth <= result.upper_bound + digits
    assert result.critical_parameters[k] == pytest.approx(critical, abs=0.01)


@pytest.mark.parametrize(
    ("low", "high", "critical"), [pytest.param(0, inf, 17.3, marks=pytest.mark.slow), (-1.1, 0.7, 0.7)]
)
def test_a_minimum_between_any_samples(low, high, critical):
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + ((k - 17.3) ** 2 - R) * w[0] ** 2) * dx
    check(R, k, F, w, [at(w[0], 0), at(w[0], 1)], pi**2 + (critical - 17.3) ** 2, 1e-12, critical, low, high)


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "truth"), [(2, 1707.761777**0.5), (1, 82.650149)], ids=["Benard", "Couette"])
def test_a_layer_between_rigid_walls(coupling, truth):
    w, R, k = fields(2)
    v, T = w
    F = ((v.dx(0).dx(0) - k**2 * v) ** 2 + T.dx(0) ** 2 + k**2 * T**2 - coupling * R * k * v * T) * dx
    check(R, k, F, w, [at(f, end) for f in (v, v.dx(0), T) for end in (0, 1)], truth, 1e-6, 3.11632)


@pytest.mark.slow
def test_a_porous_layer():
    w, R, k = fields(2)
    v, T = w
    F = (v.dx(0) ** 2 + T.dx(0) ** 2 + k**2 * (v**2 + T**2) - 2 * R * k * v * T) * dx
    check(R, k, F, w, [at(f, end) for f in w for end in (0, 1)], 2 * pi, 1e-12, pi)


def test_ways_to_write_a_polynomial():
    w, R, k = fields(1)
    v, (x,) = variable(w[0]), SpatialCoordinate(w.function_space().mesh())
    square = diff(k * v**3, v) + tr(k * outer(w, w)) + conditional(x < 2, k, 5) * w[0] ** 2
    check(R, k, (w[0].dx(0) ** 2 - R * w[0] ** 2 + square) * dx, w, [at(w, 0), at(w, 1)], pi**2 + 5, 1e-12, 1, 1, 2)


def test_powers_that_cancel_far_from_zero():
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + ((k - 100.3) ** 6 - R) * w[0] ** 2) * dx
    check(R, k, F, w, [at(w, 0), at(w, 1)], pi**2 + (101 - 100.3) ** 6, 1e-12, 101, 101, 102)


def test_a_coefficient_without_the_field():
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 - 2 * w[0] + k**2 - 2 * k - R) * dx
    check(R, k, F, w, [at(w, 0), at(w, 1)], -1 - 1 / 12, 1e-12, 1, 1)


def test_a_feasible_point_is_kept_before_the_pieces_are_fine(monkeypatch):
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + ((k - 0.3) ** 2 - R) * w[0] ** 2) * dx
    split = Cover.split

    def interrupted(cover, start):
        if len(cover.cuts) > 8:
            signal.raise_signal(signal.SIGINT)
        return split(cover, start)

    monkeypatch.setattr(Cover, "split", interrupted)
    result = maximize(R, [R], [IntegralInequality(F, w, for_all=ForAll(k, 0, 1))])
    assert result.feasible and -0.1 < float(R) == result.lower_bound <= 0 <= result.upper_bound


@pytest.mark.parametrize("stop", ["time limit", "interrupted"])
@pytest.mark.parametrize("splits", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_a_stop_leaves_a_true_bracket(stop, splits, monkeypatch):
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + ((k - 0.3) ** 2 - R) * w[0] ** 2) * dx
    stop_at_call(monkeypatch, stop, Cover, "split", splits)
    inequality = IntegralInequality(F, w, [at(w, 0), at(w, 1)], for_all=ForAll(k, 0, 1))
    result = maximize(R, [R], [inequality], gap_tolerance=1e-8, time_limit=1e3)
    assert result.status == stop and result.notes and not result.certified and float(k) == 7
    assert result.lower_bound <= pi**2 <= result.upper_bound < inf
    assert float(R) == (result.lower_bound if result.feasible else 0)


@pytest.mark.slow
def test_a_rank_without_cells(mpi):
    script = """
        from inequalities.test_for_all import at, check, dx, fields, pi

        w, R, k = fields(1)
        mesh = w.function_space().mesh()
        assert 0 in mesh.comm.allgather(mesh.cell_set.size)
        F = (w[0].dx(0) ** 2 + ((k - 0.3) ** 2 - R) * w[0] ** 2) * dx
        check(R, k, F, w, [at(w, 0), at(w, 1)], pi**2, 1e-12, 0.3, 0, 1)
        assert len(set(mesh.comm.allgather(float(R)))) == 1
    """
    mpi(2, script, timeout=200)


def test_what_fails_at_large_values_is_infeasible():
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + (1 - k / 100) * w[0] ** 2) * dx
    result = maximize(None, [], [IntegralInequality(F, w, [at(w[0], 0)], for_all=ForAll(k, 0, inf))])
    assert result.status == "infeasible" and result.critical_parameters[k] > 100 * (1 + pi**2 / 4)


def test_refusals():
    w, R, k = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0), Constant(1.0)
    F, every = (w.dx(0) ** 2 - R * w**2) * dx, ForAll(k, 0, 1)
    for term in (w**2 / k, sin(k) * w**2, k**0.5 * w**2):
        with pytest.raises(InputError, match="no polynomial"):
            maximize(R, [R], [IntegralInequality(F + term * dx, w, for_all=every)])
    for form, bcs in ((F + at(k * w, 0) * w * dx, None), (F, at(w.dx(0) + k * w, 0))):
        with pytest.raises(InputError, match="Move it into F"):
            IntegralInequality(form, w, bcs, for_all=every)
    with pytest.raises(InputError, match="also a decision"):
        maximize(R, [R], [IntegralInequality(F, w, for_all=ForAll(R, 0, 1))])
    for objective, sides in ((R + k, []), (R, [Nonnegative(k - R)])):
        with pytest.raises(InputError, match="objective or a side constraint"):
            maximize(objective, [R], [IntegralInequality(F, w, for_all=every), *sides])
    for arguments in ((1.0, 0, 1), (k, 1, 1), (k, -inf, 0), (k, 0, None)):
        with pytest.raises(InputError, match="ForAll needs"):
            ForAll(*arguments)


def test_what_the_reading_assumes_is_reported():
    w, R, k = fields(1)
    F = (w[0].dx(0) ** 2 + (k - R) * w[0] ** 2) * dx
    tied = [at(w[0], 0) - 0.3 * at(w[0], 1), at(w[0], 0) - 0.1 * 3 * at(w[0], 1)]
    result = maximize(R, [R], [IntegralInequality(F, w, tied, for_all=ForAll(k, 0, 1))], degree=8)
    assert result.assumptions and not result.certified
