"""Certificates of integral inequalities: they prove what was reported, and nothing that is false."""

import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_matrix,
    assemble,
    conditional,
    ds,
    dx,
    exp,
    grad,
    inner,
    pi,
    split,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi_jobs import mpi_environment
from scipy.optimize import brentq

from fe_sos import PSD, InputError, Nonnegative, Zero
from fe_sos.check import Certificate, Invalid, read
from fe_sos.inequalities import Even, ForAll, IntegralInequality, Odd, at, maximize, minimize

STORED = Path(__file__).parent / "data" / "format-1-inequalities.npz"


def text(string):
    return np.frombuffer(string.encode(), np.uint8)


def scalar(left=0, right=1):
    mesh = IntervalMesh(1, left, right)
    return Function(FunctionSpace(mesh, "CG", 1)), SpatialCoordinate(mesh)[0], Constant(0.0)


def proved(tmp_path, objective, decisions, constraints, solve=maximize, **options):
    """The certificate's bound, which must be the result's."""
    result = solve(objective, decisions, constraints, certificate=tmp_path / "proof.npz", **options)
    assert not [note for note in result.notes if "certificate" in note]
    lower, upper = read(tmp_path / "proof.npz").check()
    bound, other, reported = (lower, upper, result.lower_bound)
    if solve is minimize:
        bound, other, reported = upper, -lower, result.upper_bound
    assert isinstance(bound, Fraction) and other == math.inf
    assert float(bound) == pytest.approx(reported, rel=1e-10)
    return bound


def thresholds(w, x, gamma):
    """Forms that hold up to a known gamma."""
    slope, bend, ends = w.dx(0), w.dx(0).dx(0), [at(w, 0), at(w, 1)]
    string, clamped = slope**2 - gamma * w**2, [*ends, at(slope, 0), at(slope, 1)]
    robin = brentq(lambda k: k * math.cos(k) + math.sin(k), 2, 3)
    layers = 4 * math.atan(math.sqrt(5))  # solves 2 tan(k / 2) + tan(k / 4) = 0
    return {
        "Poincare": (string * dx, ends, math.pi**2),
        "by parts": ((-w * bend - gamma * w**2) * dx, ends, math.pi**2),
        "mean": (string * dx, [w * dx], math.pi**2),
        "periodic": (string * dx, [at(w, 0) - at(w, 1), w * dx], 4 * math.pi**2),
        "odd": (string * dx, [*ends, Odd(w)], 4 * math.pi**2),
        "even": (string * dx, [Even(w), at(w, 0.25)], 4 * math.pi**2),
        "Robin": (string * dx + w**2 * ds(2), ends[:1], robin**2),
        "varying": (((1 + 9 * x) ** 2 * slope**2 - gamma * w**2) * dx, ends, 81 * (0.25 + (pi / math.log(10)) ** 2)),
        "layers": ((conditional(x < 0.5, 1, 4) * slope**2 - gamma * w**2) * dx, ends, layers**2),
        "linear": ((slope**2 + 2 * w - gamma) * dx, ends, -1 / 12),
        "point load": ((slope**2 - gamma * at(w, 0.25) ** 2) * dx, ends, 16 / 3),
        "constants are free": ((slope**2 - gamma * (w - at(w, 0)) ** 2) * dx, [], math.pi**2 / 4),
        "leading term": ((2 + x - gamma) * slope**2 * dx, ends, 2.0),
        "buckling": ((bend**2 - gamma * slope**2) * dx, clamped, 4 * math.pi**2),
        "hinged": ((w * bend.dx(0).dx(0) - gamma * w**2) * dx, [*ends, at(bend, 0), at(bend, 1)], math.pi**4),
    }


@pytest.mark.parametrize("name", thresholds(*scalar()))
def test_a_known_threshold_is_reached_and_cannot_be_passed(name, tmp_path):
    w, x, gamma = scalar()
    F, bcs, exact = thresholds(w, x, gamma)[name]
    bound = proved(tmp_path, gamma, [gamma], [IntegralInequality(F, w, bcs)], degree=18)
    assert bound == float(gamma) and exact - 2e-6 * abs(exact) < bound <= exact
    arrays = dict(np.load(tmp_path / "proof.npz"))
    arrays["evidence.decisions"] = text(str(Fraction(exact + 1e-11 * abs(exact))))
    with pytest.raises(Invalid, match="not shown to hold|not nonnegative"):
        Certificate(arrays).check()


def test_shear_flow(tmp_path):
    w, stress, xi = Function(VectorFunctionSpace(IntervalMesh(1, -1, 1), "CG", 1, dim=2)), Constant(0.0), 3.0
    (u, v), slope, bend = split(w), w.dx(0), w.dx(0).dx(0)
    F = 16 / xi**2 * inner(bend, bend) + 8 * inner(slope, slope) + xi**2 * inner(w, w)
    F += 2 * stress / xi * (v * u.dx(0) - u * v.dx(0))
    stable = IntegralInequality(F * dx, w, [at(w, -1), at(w, 1), at(slope, -1), at(bend, 1)])
    assert float(proved(tmp_path, stress, [stress], [stable], degree=14)) == pytest.approx(139.76996, abs=1e-5)


def test_several_inequalities_with_side_constraints_and_a_quadratic_cost(tmp_path):
    w, x, _ = scalar(1, 3)
    q = Function(FunctionSpace(w.function_space().mesh(), "DG", 3))
    stable = [
        IntegralInequality((w.dx(0) ** 2 + (q - rate) * w**2) * dx, w, bcs)
        for rate, bcs in ((4, [at(w, 1), at(w, 3)]), (2, [at(w, 1)]))
    ]
    sides = [Zero(at(q, 1.3) - 0.7), Nonnegative(1.9 - q), Nonnegative((q - 1) * dx)]
    bound = proved(tmp_path, q**2 * dx, [q], stable + sides, minimize)
    assert float(bound) == pytest.approx(assemble(q**2 * dx), rel=1e-12)


def test_side_constraints_are_checked(tmp_path):
    w, x, gamma = scalar()
    poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, [at(w, 0), at(w, 1)])
    for side in (Nonnegative(2 + (3 * x - 1) ** 2 - gamma), PSD(as_matrix([[4, gamma * x], [gamma * x, 1]]))):
        assert 2 - 1e-5 < proved(tmp_path, gamma, [gamma], [poincare, side]) <= 2
        arrays = dict(np.load(tmp_path / "proof.npz"))
        assert Certificate(arrays | {"evidence.decisions": text("2")}).check()[0] == 2
        with pytest.raises(Invalid, match="side constraint"):
            Certificate(arrays | {"evidence.decisions": text(f"{2 * 10**20 + 1}/{10**20}")}).check()


def test_a_bisected_parameter(tmp_path):
    w, _, gamma = scalar()
    stable = IntegralInequality((w.dx(0) ** 2 - gamma**2 * w**2) * dx, w, [at(w, 0), at(w, 1)])
    assert 3.1 < proved(tmp_path, gamma, [gamma], [stable], bisect=(1, 4), tolerance=1e-2) == float(gamma) <= math.pi


def test_without_feasible_decisions_nothing_is_proved(tmp_path):
    w, _, gamma = scalar()
    poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, [at(w, 0), at(w, 1)])
    result = maximize(gamma, [gamma], [poincare, Nonnegative(gamma - 11)], certificate=tmp_path / "proof.npz")
    assert "proves nothing" in result.notes[-1]
    assert read(tmp_path / "proof.npz").check() == (-math.inf, math.inf)


def test_what_is_not_covered_is_refused_before_the_solve(tmp_path):
    (w, x, gamma), k = scalar(), Constant(1.0)
    z = Function(FunctionSpace(UnitSquareMesh(1, 1), "CG", 1))
    string, path = w.dx(0) ** 2 - gamma * w**2, tmp_path / "proof.npz"
    for cause, inequality, file in (
        ("no polynomial", IntegralInequality(exp(x) * string * dx, w, [at(w, 1)]), path),
        ("vanishes at an end", IntegralInequality(x * string * dx, w, [at(w, 1)]), path),
        ("ForAll", IntegralInequality((string + k * w**2) * dx, w, for_all=ForAll(k, 0, 1)), path),
        ("dimensions", IntegralInequality((inner(grad(z), grad(z)) - gamma * z**2) * dx, z), path),
        ("Cannot write", IntegralInequality(string * dx, w, [at(w, 1)]), tmp_path / "missing" / "proof.npz"),
    ):
        with pytest.raises(InputError, match=cause):
            maximize(gamma, [gamma], [inequality], certificate=file)
    assert float(gamma) == 0 and not list(tmp_path.iterdir())


def test_the_stored_file_is_checked_without_firedrake(bare_checker):
    assert math.pi**2 - 1e-5 < read(STORED).check()[0] < math.pi**2
    finished = bare_checker(STORED)
    assert finished.stdout.startswith("lower bound 9.8696") and finished.stdout.endswith("upper bound inf\n")
    with pytest.raises(Invalid, match="no energy"):
        read(STORED).energy([0.0])


@pytest.mark.parametrize(
    "terms, truth",
    [
        ("0 | w0' w0' | 1\n0 | y0 w0 w0 | -1", math.pi**2),
        ("0 | w0' w0' | 1 18 81\n0 | y0 w0 w0 | -1", 81 * (0.25 + (math.pi / math.log(10)) ** 2)),
        ("0 | w0 w0'' | -1\n0 | w0 | 2\n0 | | 1\n0 | y0 | -1", 11 / 12),
        ("0 | w0' w0' | 1\n0 | y0 w0' w0' | 0 -4 4", 1.0),  # only short waves break it
    ],
)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    share=st.sampled_from([0.5, 0.99, 1 + 1e-12, 1 + 1e-6, 1.01, 1.5, 100.0]),
    order=st.sampled_from([1, 1, 1, 0, 2]),
    head=st.integers(0, 9),
    more=st.integers(-1, 6),
    scale=st.sampled_from([0.5, 0.1, 0.9, 1.0, 3.0, 1e-9, 1e9, 0.0, -0.5]),
)
def test_no_evidence_proves_a_false_bound(terms, truth, share, order, head, more, scale):
    own = {"orders": [order], "head": head, "bent": head + more, "scales": [scale]}
    arrays = dict(np.load(STORED)) | {f"evidence.inequalities.0.{name}": value for name, value in own.items()}
    arrays |= {"problem.inequalities.0.terms": text(terms), "evidence.decisions": text(str(Fraction(share * truth)))}
    if not head:
        del arrays["evidence.inequalities.0.head"]
    proof = Certificate(arrays)
    try:
        lower, upper = proof.check()
    except Invalid:
        return
    assert lower <= truth and upper == math.inf


@pytest.mark.slow
def test_two_ranks_write_one_file(tmp_path):
    script = """
from firedrake import *
from fe_sos.inequalities import IntegralInequality, at, maximize
w, gamma = Function(FunctionSpace(UnitIntervalMesh(4), "CG", 1)), Constant(0.0)
poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, [at(w, 0), at(w, 1)])
assert not maximize(gamma, [gamma], [poincare], certificate="proof.npz").notes
"""
    command = ["mpiexec", "-n", "2", sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, env=mpi_environment(), check=True, timeout=300)
    assert [file.name for file in tmp_path.iterdir()] == ["proof.npz"]
    assert math.pi**2 - 1e-5 < read(tmp_path / "proof.npz").check()[0] < math.pi**2
