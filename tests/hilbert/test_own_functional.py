"""The protocol for a user's functional."""

import numpy as np
import pytest

from fe_sos import InputError
from fe_sos.hilbert import NormBall, PointwiseBounds, Quadratic, branch_and_lift


class Wavy:
    """sin(5 m) + m, with m = int s x(s) ds = a_0 / 2 + a_1 / sqrt(12) in the Legendre basis."""

    interval = (0, 1)
    weights = np.array([0.5, 12**-0.5])

    def value(self, x):
        points, weights = x.quadrature()
        m = weights @ (points * x(points))
        return np.sin(5 * m) + m

    def lower_bound(self, box):
        weights = self.weights[: box.order + 1]
        m, spread = weights @ box.center[:2], weights @ box.half_widths[:2]
        return np.sin(5 * m) + m - abs(5 * np.cos(5 * m) + 1) * spread - 12.5 * spread**2

    def truncation_bound(self, box):
        return 6 * self.weights[1] * box.tail if box.order == 0 else 0.0


class WavyWithParabolas(Wavy):
    def lower_bound(self, box):
        weights = self.weights[: box.order + 1]
        m = weights @ box.center
        slope = 5 * np.cos(5 * m) + 1
        constant = np.sin(5 * m) + m - slope * m - 12.5 * m**2
        return Quadratic(constant, (slope + 25 * m) * weights, -12.5 * np.outer(weights, weights))


def least(low, high):
    m = np.linspace(low, high, 200_001)
    return (np.sin(5 * m) + m).min()


@pytest.mark.parametrize(
    ("functional", "constraint", "truth", "tolerance"),
    [
        (Wavy(), PointwiseBounds(-0.4, 1), least(-0.2, 0.5), 0.15),
        (WavyWithParabolas(), NormBall(0.5), least(-0.5 / np.sqrt(3), 0.5 / np.sqrt(3)), 1e-2),
    ],
)
def test_own_bounds(functional, constraint, truth, tolerance):
    result = branch_and_lift(functional, constraint, tolerance)
    assert result.status == "solved" and result.lifts == 1
    assert result.lower_bound <= truth <= result.upper_bound + 1e-9
    assert result.upper_bound == functional.value(result.x)


def altered(**methods):
    return type("Altered", (Wavy,), methods)()


@pytest.mark.parametrize(
    "methods",
    [
        {"lower_bound": lambda self, box: -0.5, "truncation_bound": lambda self, box: 0},
        {"lower_bound": lambda self, box: Wavy.lower_bound(self, box) + 0.5},
    ],
)
def test_wrong_bounds_stop_the_search(methods):
    with pytest.raises(InputError, match=r"bounds of this Altered are wrong.*exceeds the value"):
        branch_and_lift(altered(**methods), PointwiseBounds(-1, 1), 1e-2)


@pytest.mark.parametrize("methods", [{"lower_bound": lambda *_: -np.inf}, {"truncation_bound": lambda *_: np.inf}])
def test_an_unproved_side_is_infinite(methods):
    result = branch_and_lift(altered(**methods), PointwiseBounds(-1, 1), max_boxes=8, max_order=2)
    assert result.lower_bound == -np.inf and result.upper_bound < 0 and result.status != "solved"


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("value", np.nan),
        ("value", None),
        ("lower_bound", np.nan),
        ("lower_bound", np.inf),
        ("lower_bound", Quadratic(0, np.zeros(3), np.zeros((3, 3)))),
        ("truncation_bound", -1.0),
        ("truncation_bound", np.nan),
        ("gradient", 1.0),
    ],
)
def test_malformed_answers(name, answer):
    with pytest.raises(InputError, match=f"functional's {name} must"):
        branch_and_lift(altered(**{name: lambda *_: answer}), PointwiseBounds(-1, 1), 1.0)
