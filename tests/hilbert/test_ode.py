"""The terminal cost of an ODE, against adaptive time stepping and closed forms."""

import numpy as np
import pytest
import sympy
from hilbert import oracles
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos import InputError
from fe_sos.hilbert import Box, Legendre, NormBall, ODETerminalCost, PointwiseBounds, Trigonometric, branch_and_lift

q, v = sympy.symbols("q v")
UNIT = PointwiseBounds(-1, 1)


def pendulum(**changes):
    data = {"dynamics": [v, -sympy.sin(q)], "states": [q, v], "forcing": [0, 1], "cost": [1, -0.5]}
    return ODETerminalCost(**data | {"interval": (0, 1.5), "lipschitz": 1, "curvature": 1} | changes)


@settings(max_examples=8)
@given(
    oracles.seeds,
    st.sampled_from([("legendre", Legendre), ("trigonometric", Trigonometric)]),
    st.sampled_from([UNIT, PointwiseBounds(0, 3), NormBall(2)]),
)
def test_values_and_box_bounds_hold(seed, basis, constraint):
    rng = np.random.default_rng(seed)
    matrix, (forcing, cost, initial, outer, inner) = rng.uniform(-0.7, 0.7, (2, 2)), rng.uniform(-1.3, 1.3, (5, 2))
    for vector in (forcing, outer, inner):
        vector[rng.integers(2)] *= rng.integers(2)
    rates = list(matrix @ [q, v] + outer * sympy.sin(inner @ [q, v]))
    size = np.linalg.norm(outer) * np.linalg.norm(inner)
    constants = {"lipschitz": np.linalg.norm(matrix, 2) + size, "curvature": size * np.linalg.norm(inner)}
    functional = ODETerminalCost(rates, [q, v], forcing, cost, (1, 2), initial=initial, **constants)
    for order in (0, 2, 6):
        x = oracles.random_member(rng, constraint, (1, 2), bang_bang=order > 0)
        exact = cost @ oracles.final_state(sympy.lambdify([q, v], rates), forcing, initial, x)
        assert -1e-10 <= functional.value(x) - exact < 1e-3
        a, whole = oracles.coefficients(basis[0], x, order + 1), Box.enclosing(constraint, basis[1]((1, 2)), order)
        for box in (whole, oracles.box_around(rng, whole, a)):
            assert functional.lower_bound(box)(a) - functional.truncation_bound(box) <= exact


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("level", [0.1, 0.5])
def test_box_bound_where_the_remainder_is_all_of_the_cost(order, level):
    # F = int (cos(q) - 1) with q' = u has no tangent at u = 0, and bends as much as the curvature allows.
    functional = pendulum(dynamics=[0, sympy.cos(q) - 1], forcing=[1, 0], cost=[0, 1], interval=(0, 1))
    box = Box.enclosing(PointwiseBounds(-level, level), Legendre((0, 1)), order)
    bound = functional.lower_bound(box)(level * np.eye(order + 1)[0]) - functional.truncation_bound(box)
    assert 3 * (np.sin(level) / level - 1) < bound <= np.sin(level) / level - 1


@pytest.mark.parametrize(
    ("constraint", "truth"), [(UNIT, -(3 + np.cos(4))), (NormBall(1), -np.sqrt(2 - np.sin(8) / 4))]
)
def test_linear_oscillator(constraint, truth):
    # q(4) = int sin(4 - t) u(t) dt
    functional = pendulum(dynamics=[v, -q], cost=[1, 0], interval=(0, 4), curvature=0)
    result = branch_and_lift(functional, constraint, 1e-3, max_boxes=20)
    assert result.status == "solved" and result.lower_bound <= truth <= result.upper_bound
    oracles.assert_member(result.x, constraint)


def test_scalar_equation_with_a_closed_form():
    # By comparison of solutions u = -1 is best, and then tan(q / 2) = 2 / (2 + t) - 1.
    functional = ODETerminalCost([-sympy.sin(q)], [q], [1], [1], (0, 1), lipschitz=1, curvature=1)
    result = branch_and_lift(functional, UNIT, 1e-3, max_boxes=40)
    truth = 2 * np.arctan(-1 / 3)
    assert result.status == "solved" and result.lower_bound <= truth <= result.upper_bound
    assert functional.trajectory(result.x)[1][-1] == pytest.approx([truth], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lipschitz": 0.5}, "lipschitz=0.5 is wrong"),
        ({"curvature": 0}, "curvature=0 is wrong"),
        ({"curvature": -1}, "curvature must be"),
        ({"lipschitz": 100}, "grow with its exponential"),
        ({"dynamics": [v]}, "one expression of dynamics for each"),
        ({"dynamics": [v, sympy.Symbol("g") * q]}, "stray symbols g"),
        ({"dynamics": [v, sympy.Abs(q)]}, "real and smooth"),
        ({"dynamics": [v, sympy.log(q)]}, "not finite"),
        ({"states": [q, q]}, "distinct SymPy symbols"),
        ({"cost": [1]}, "cost must have 2 entries"),
        ({"initial": [0, np.nan]}, "entry of initial"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        branch_and_lift(pendulum(**changes), UNIT, max_boxes=1)
