"""Values and minima computed without fe_sos, by quadrature, multistart and time stepping."""

import numpy as np
import sympy
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from fe_sos.hilbert import Control, KernelQuadratic, NormBall

t, s = sympy.symbols("t s")
seeds = st.integers(0, 2**32 - 1)


def gauss(edges, count=24):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def orthonormal(name, interval, points, count):
    length = interval[1] - interval[0]
    z = (points - interval[0]) / length
    if name == "legendre":
        return np.polynomial.legendre.legvander(2 * z - 1, count - 1) * np.sqrt((2 * np.arange(count) + 1) / length)
    waves = [np.sqrt(2) * wave(2 * np.pi * m * z) for m in range(1, count) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(z), *waves])[:, :count] / np.sqrt(length)


class Kernels:
    """A KernelQuadratic's data."""

    def __init__(self, terms, interval, linear=0):
        self.terms, self.interval, self.linear = terms, interval, linear
        self._kernels = [(w, sympy.lambdify((t, s), k)) for w, k in terms]
        self._linear = sympy.lambdify(s, linear)

    def functional(self):
        return KernelQuadratic(self.terms, t, s, self.interval, self.linear)

    def factors(self, points):
        """R, signs and g such that F is ``signs @ (R @ m)**2 + g @ m`` for masses m at the points."""
        times, weights = gauss(np.linspace(*self.interval, 5))
        rows = [np.broadcast_to(k(times[:, None], points), (len(times), len(points))) for _, k in self._kernels]
        signs = np.concatenate([w * weights for w, _ in self._kernels])
        return np.vstack(rows), signs, np.broadcast_to(self._linear(points), points.shape)

    def rule(self, x):
        return gauss(np.union1d(x.edges, np.linspace(*self.interval, 9)))

    def value_of_masses(self, points, masses):
        rows, signs, linear = self.factors(points)
        return signs @ (rows @ masses) ** 2 + linear @ masses

    def value(self, x):
        points, weights = self.rule(x)
        return self.value_of_masses(points, weights * x(points))

    def on_steps(self, cells):
        """The matrix and vector of F on step functions."""
        points, weights = gauss(np.linspace(*self.interval, cells + 1), 4)
        rows, signs, linear = self.factors(points)
        rows = (rows * weights).reshape(len(rows), cells, 4).sum(axis=2)
        return (rows.T * signs) @ rows, (linear * weights).reshape(cells, 4).sum(axis=1)

    def eigenvalues(self):
        points, weights = gauss(np.linspace(*self.interval, 5))
        rows, signs, _ = self.factors(points)
        rows = rows * np.sqrt(weights)
        return np.linalg.eigvalsh((rows.T * signs) @ rows)

    def multistart(self, constraint, cells=120):
        return multistart(*self.on_steps(cells), constraint, (self.interval[1] - self.interval[0]) / cells)


def multistart(matrix, vector, constraint, width, starts=6):
    """The least value found of a quadratic in the levels of a step function."""
    rng, size = np.random.default_rng(0), len(vector)
    if isinstance(constraint, NormBall):
        radius, step = constraint.radius / np.sqrt(width), 0.5 / np.linalg.norm(matrix, 2)
        x = rng.standard_normal((starts, size))
        for _ in range(500):
            x -= step * (2 * x @ matrix + vector)
            x *= radius / np.maximum(radius, np.linalg.norm(x, axis=1, keepdims=True))
        return min(row @ matrix @ row + vector @ row for row in x)
    bounds, scale = [(constraint.low, constraint.high)] * size, 1e4 / np.abs(matrix).sum()
    return min(
        minimize(
            lambda x: (scale * (x @ matrix @ x + vector @ x), scale * (2 * matrix @ x + vector)),
            np.repeat(rng.uniform(constraint.low, constraint.high, 4), size // 4),
            jac=True,
            bounds=bounds,
            options={"maxiter": 100},
        ).fun
        / scale
        for _ in range(starts)
    )


def case_study():
    kernel = (t - s) / 2 * (sympy.sin(sympy.pi * (t - s) / 20) + 1)
    return Kernels([(1, kernel), (-1, kernel.diff(t))], (0, 10))


def random_kernels(rng):
    start, length = rng.uniform(-2, 2), rng.uniform(0.5, 3)
    p, q = (t - start) / length, (s - start) / length

    def kernel():
        a, b, c = rng.uniform(-3, 3, 3).tolist()
        kinds = (
            sympy.cos(a * p + 2 * b * q + c),
            sympy.exp(-abs(a) * (p - q) ** 2),
            a * p * q**2 + b * q + c,
            1 / (3 + p * q),
        )
        return kinds[rng.integers(4)]

    linear = sympy.sin(rng.uniform(1, 6) * q) * rng.uniform(-1, 1) if rng.random() < 0.6 else 0
    return Kernels([(rng.uniform(0.2, 2), kernel()), (-rng.uniform(0.2, 2), kernel())], (start, start + length), linear)


def random_member(rng, constraint, interval, bang_bang):
    count = rng.integers(1, 12)
    edges = np.concatenate([interval[:1], np.sort(rng.uniform(*interval, count - 1)), interval[1:]])
    if isinstance(constraint, NormBall):
        levels = rng.standard_normal(count)
        return Control(edges, levels * constraint.radius / np.sqrt(np.diff(edges) @ levels**2))
    if bang_bang:
        return Control(edges, np.where((np.arange(count) + rng.integers(2)) % 2, constraint.low, constraint.high))
    return Control(edges, rng.uniform(constraint.low, constraint.high, count))


def coefficients(name, x, count):
    interval = x.edges[0], x.edges[-1]
    points, weights = gauss(np.union1d(x.edges, np.linspace(*interval, 9)))
    return (weights * x(points)) @ orthonormal(name, interval, points, count)


def box_around(rng, whole, a):
    """A random part of a box that holds the coefficients a."""
    shares = rng.random((2, len(a))) * 10 ** rng.uniform(-3, 0)
    return type(whole)(whole.constraint, whole.basis, a - shares[0] * (a - whole.low), a + shares[1] * (whole.high - a))


def assert_member(x, constraint):
    points, weights = gauss(x.edges, x.degree + 2)
    if isinstance(constraint, NormBall):
        assert weights @ x(points) ** 2 <= constraint.radius**2
    else:
        values = x(np.concatenate([points, x.edges]))
        assert constraint.low <= values.min() and values.max() <= constraint.high


def final_state(rates, forcing, initial, x):
    state = np.array(initial, dtype=float)
    for start, end in zip(x.edges[:-1], x.edges[1:], strict=True):
        level = x((start + end) / 2)

        def slope(time, y, level=level):
            return np.array(rates(*y)) + np.array(forcing) * (x(time) if x.degree else level)

        state = solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return state
