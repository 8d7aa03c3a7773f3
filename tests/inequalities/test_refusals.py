"""Bad input, and relaxations that prove only one side or none."""

import math

import pytest
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    IntervalMesh,
    PeriodicUnitIntervalMesh,
    RelabeledMesh,
    SpatialCoordinate,
    TestFunction,
    UnitIntervalMesh,
    VectorFunctionSpace,
    conditional,
    dS,
    dx,
    exp,
    sin,
    sqrt,
)

from fe_sos import PSD, Clamped, InputError, Nonnegative, Zero
from fe_sos.inequalities import IntegralInequality, Odd, at, maximize, minimize

mesh = UnitIntervalMesh(2)
V = FunctionSpace(mesh, "CG", 1)
w, x = Function(V, name="w"), SpatialCoordinate(mesh)[0]
a, b, steps = Constant(7.0), Constant(8.0), Function(FunctionSpace(mesh, "DG", 0))
ENDS = [at(w, 0), at(w, 1)]
F = (w.dx(0) ** 2 - a * w**2) * dx
POINCARE = IntegralInequality(F, w, ENDS)


@pytest.fixture(autouse=True)
def reset():
    a.assign(7.0), b.assign(8.0)


def solve(form=F, bcs=ENDS, field=w, objective=a, decisions=(a, b), sides=(), **options):
    return maximize(objective, decisions, [IntegralInequality(form, field, bcs), *sides], **{"degree": 6, **options})


def on_space(space, chosen=False, condition=None):
    field, bc = Function(space), condition and DirichletBC(space, *condition)
    return solve((field.dx(0) ** 2 - a * field**2) * dx, bc, field, decisions=[a, field] if chosen else [a])


def marked_inside():
    marker = Function(V)
    marker.dat.data[:] = mesh.coordinates.dat.data_ro == 0.5
    return FunctionSpace(RelabeledMesh(mesh, [marker], [7]), "CG", 1)


def macro_function():
    return Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1, variant="iso"))


BAD = {
    r"\*\* 3 is above quadratic in the fields": lambda: solve(F + w**3 * dx),
    r"sin\(.*above quadratic": lambda: solve(F + sin(w) * dx),
    r"at\(.*above quadratic": lambda: solve(F + at(w, 1) * w**2 * dx),
    r"\[7.\] \* \[8.\] is not affine in the decisions.*bisect": lambda: solve(F + a * b * w**2 * dx),
    r"sin\(.*not affine in the decisions": lambda: solve(F + sin(b) * w**2 * dx),
    r"/.*not affine in the decisions": lambda: solve(F + w**2 / b * dx),
    r"at\(.*not linear": lambda: solve(bcs=[at(w, 0) * at(w, 1)]),
    r"at\(.*not homogeneous": lambda: solve(bcs=[at(w, 0) - 1]),
    r"at\(.* is not homogeneous": lambda: solve(bcs=[at(w - x, 1)]),
    r"DirichletBC.*not homogeneous": lambda: solve(bcs=DirichletBC(V, 1.0, 1)),
    r"DirichletBC.* is not homogeneous": lambda: solve(bcs=DirichletBC(V, Function(V).assign(1), 2)),
    r"Dirichlet.*not homogeneous": lambda: on_space(FunctionSpace(mesh, "DG", 1), condition=(Constant(1), 1)),
    "marks a point inside": lambda: on_space(marked_inside(), condition=(0, 7)),
    "Clamped fixes only the value": lambda: solve(F + w.dx(0).dx(0) ** 2 * dx, Clamped(V, 1)),
    "macro element": lambda: solve(F + macro_function() * w**2 * dx(domain=mesh)),
    "A macro element": lambda: solve(decisions=[a, macro_function()]),
    "contains a decision": lambda: solve(bcs=[at(w, 0) + b * at(w, 1)]),
    "varies with position. Wrap": lambda: solve(bcs=[w]),
    "does not contain w": lambda: solve(bcs=[at(x, 0)]),
    "is not a DirichletBC": lambda: solve(bcs=["left"]),
    "another space": lambda: solve(bcs=DirichletBC(FunctionSpace(mesh, "CG", 2), 0, 1)),
    "outside the mesh": lambda: solve(bcs=[at(w, 2)]),
    "Odd needs w": lambda: solve(bcs=[Odd(w.dx(0))]),
    "weight in the condition": lambda: solve(bcs=[sin(x) * w * dx]),
    "must be a UFL form": lambda: solve(w**2),
    "test or trial": lambda: solve(w * TestFunction(V) * dx),
    "does not depend on w": lambda: solve(field=Function(V)),
    "w must be a firedrake.Function": lambda: solve(field=[w]),
    "dropped its derivatives": lambda: on_space(FunctionSpace(mesh, "DG", 0)),
    "periodic": lambda: on_space(FunctionSpace(PeriodicUnitIntervalMesh(3), "CG", 1)),
    "jump at 0.5": lambda: solve(F + conditional(x < 0.5, 1, 2) * w("+") ** 2 * dS),
    r"dx\(1\)": lambda: solve(F + w**2 * dx(1)),
    "cannot be told from rounding": lambda: solve(F + abs(exp(x) * exp(-x) - 1) * w**2 * dx),
    "not finite and smooth": lambda: solve(F + sqrt(x) * w**2 * dx),
    "singularity": lambda: solve(F + w**2 / (x - 0.3) * dx),
    "may jump at 0.5": lambda: solve(decisions=[a, steps], objective=at(steps, 0.5)),
    "NaN or infinity": lambda: solve(F + Constant(math.nan) * w**2 * dx),
    "not one polynomial on": lambda: solve(decisions=[a, Function(FunctionSpace(mesh, "Hermite", 3))]),
    "listed twice": lambda: solve(decisions=[a, a]),
    "also the w": lambda: on_space(FunctionSpace(UnitIntervalMesh(1), "CG", 1), chosen=True),
    "must be a Constant or a Function": lambda: solve(decisions=[2 * a]),
    "not convex": lambda: solve(objective=a**2),
    "not concave": lambda: solve(objective=a * b),
    "above quadratic in the decisions": lambda: solve(objective=-(a**4)),
    "objective .* varies": lambda: solve(objective=a * x),
    "contains a field": lambda: solve(sides=[Nonnegative(at(w, 0))]),
    "not symmetric": lambda: solve(sides=[PSD([[1, a], [b, 1]])]),
    "cannot hold exactly": lambda: solve(sides=[Zero(a * sin(x) * dx)]),
    "A constraint must be": lambda: solve(sides=[a]),
    "no IntegralInequality": lambda: maximize(a, [a], [Nonnegative(1 - a)]),
    "degree must be .* at most 400": lambda: solve(degree=10**6),
    "degree must be an integer": lambda: solve(degree=2.5),
    "tolerance must be": lambda: solve(tolerance=-1),
    "bisect must be": lambda: solve(bisect=(1, 0)),
    "one scalar Constant": lambda: solve(objective=2 * a, bisect=(0, 1)),
    "Unknown solver": lambda: solve(solver="simplex"),
    "Unknown solver parameter": lambda: solve(solver_parameters={"speed": 1}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_and_changes_nothing(message):
    with pytest.raises(InputError, match=message):
        BAD[message]()
    assert (float(a), float(b)) == (7.0, 8.0)


def test_a_size_beyond_memory_is_refused():
    many = Function(VectorFunctionSpace(UnitIntervalMesh(1), "CG", 1, dim=600))
    with pytest.raises(InputError, match="GB of memory"):
        solve((many[0].dx(0) ** 2 - a * many[0] ** 2) * dx, None, many, degree=400)


def test_an_infeasible_inner_relaxation_gives_an_infinite_side():
    # The leading coefficient vanishes at a point, as in the paper's Remark 4.
    line = IntervalMesh(1, -1, 1)
    pair, y = Function(VectorFunctionSpace(line, "CG", 1, dim=2)), SpatialCoordinate(line)[0]
    form = (y**2 * pair[0].dx(0) ** 2 + pair[1].dx(0) ** 2 - a * pair[0] * pair[1]) * dx
    result = solve(form, [at(pair, -1), at(pair, 1)], pair)
    assert result.lower_bound == -math.inf and 1.2 < result.upper_bound < 5
    assert result.status == "outer bound" and "inner relaxation is infeasible" in result.hint
    assert not result.feasible and float(a) == 7.0 and result.hint in str(result)


def test_an_unbounded_outer_relaxation_gives_an_infinite_side():
    result = solve(degree=1)
    assert 9 < result.lower_bound <= math.pi**2 and result.upper_bound == math.inf
    assert result.status == "feasible" and "unbounded" in result.hint and result.critical_function is None


@pytest.mark.parametrize("objective", [-a, b])
def test_an_unbounded_problem(objective):
    result = solve(objective=objective, degree=None)
    assert result.upper_bound == math.inf and result.feasible and float(a) <= math.pi**2
    assert "unbounded" in result.hint


@pytest.mark.parametrize("objective", [a, b, None])
@pytest.mark.parametrize("sides", [[Nonnegative(a - 10)], [Zero(a - 1), Zero(a - 2)], [Zero(a - 10)]])
def test_an_infeasible_problem(objective, sides):
    result = minimize(objective, [a, b], [POINCARE, *sides], degree=6)
    assert result.status == "infeasible" and result.lower_bound == result.upper_bound == math.inf
    assert (float(a), float(b)) == (7.0, 8.0)


@pytest.mark.parametrize(("value", "status"), [(9.869604, "feasible"), (9.869605, "infeasible")])
def test_a_fixed_inequality_is_decided(value, status):
    a.assign(value)
    assert minimize(None, [], [POINCARE]).status == status


@pytest.mark.parametrize("count", [6, 12, 16])
def test_nearly_dependent_equations_give_no_false_bound(count):
    line = UnitIntervalMesh(1)
    q, (y,) = Function(FunctionSpace(line, "DG", count - 1)), SpatialCoordinate(line)
    moments = [Zero(y**k * (q - 3) * dx) for k in range(count)]
    result = solve(decisions=[a, q], sides=[Zero(a - at(q, 1)), *moments])
    assert result.lower_bound - 1e-12 <= 3 <= result.upper_bound
    assert result.status == "solved" or (count > 6 and "nearly dependent" in result.hint)


@pytest.mark.parametrize("iterations", [0, 2, 5, 8])
def test_an_unfinished_solve_stays_true(iterations):
    result = solve(solver_parameters={"max_iterations": iterations})
    assert result.lower_bound <= math.pi**2 <= result.upper_bound


@pytest.mark.parametrize("ends", [(1, 2), (1, 4), (4, 5)])
def test_bisection_is_true_whatever_its_range(ends):
    result = solve((w.dx(0) ** 2 - a**2 * w**2) * dx, decisions=[a], bisect=ends, degree=10)
    assert result.lower_bound <= math.pi <= result.upper_bound
    assert (result.gap < 1e-5) == (ends == (1, 4)) == (not result.hint)


def test_bisection_withdraws_a_bound_once_both_ends_fail():
    # Feasible only from about 1 to 2, but degree 2 cannot refute the values near 10.
    potential = 9.9 + 5 * (a - 1) * (a - 2) * exp(-a)
    inequality = IntegralInequality((w.dx(0) ** 2 - potential * w**2) * dx, w, ENDS)
    result = minimize(a, [a], inequality, degree=2, max_degree=6, tolerance=0.05, bisect=(0, 10))
    assert result.lower_bound <= 1.01 <= result.upper_bound


def test_a_missed_tolerance_is_reported():
    result = solve(degree=None, tolerance=1e-8, max_degree=4)
    assert result.status == "bracketed" and result.degree == 4 and "max_degree" in result.hint
