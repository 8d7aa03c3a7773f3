"""Independent views of a trajectory and of an optimum, built on SciPy alone."""

import runpy
from functools import cache
from math import factorial
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.interpolate import PPoly
from scipy.optimize import linprog


@cache
def demo(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "demos" / f"timevarying_{name}.py")))


def axis(vertices):
    """A mesh with these vertices, and its coordinate."""
    mesh = fd.IntervalMesh(len(vertices) - 1, len(vertices) - 1)
    mesh.coordinates.dat.data[:] = np.asarray(vertices)[np.rint(mesh.coordinates.dat.data_ro).astype(int)]
    return mesh, fd.SpatialCoordinate(mesh)[0]


def pieces(function):
    """The vertices, and per cell and stored component the polynomial through the values at the element's nodes."""
    space, coordinates = function.function_space(), function.function_space().mesh().coordinates
    element = getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent
    nodes = np.array([next(iter(node.get_point_dict()))[0] for node in element.dual_basis()])
    ends = coordinates.dat.data_ro[coordinates.function_space().cell_node_list]
    values = function.dat.data_ro.reshape(-1, space.block_size)[space.cell_node_list]
    fitted = [
        [Chebyshev.fit(a + (b - a) * nodes, v, len(nodes) - 1, domain=sorted([a, b])) for v in values[cell].T]
        for cell in np.argsort(ends.min(axis=1))
        for a, b in [ends[cell]]
    ]
    return np.unique(ends), fitted


def sample(function, times):
    """The stored components at these times, one row each."""
    vertices, fitted = pieces(function)
    cells = np.clip(np.searchsorted(vertices, times) - 1, 0, len(fitted) - 1)
    values = np.zeros((len(fitted[0]), len(times)))
    for cell, polynomials in enumerate(fitted):
        values[:, cells == cell] = [polynomial(times[cells == cell]) for polynomial in polynomials]
    return values


def spline(function):
    """A Function of low degree as a vector-valued PPoly, which can be differentiated and integrated."""
    vertices, fitted = pieces(function)
    orders = range(fitted[0][0].degree(), -1, -1)
    taylor = [
        [[p.deriv(k)(a) / factorial(k) for p in cell] for a, cell in zip(vertices, fitted, strict=False)]
        for k in orders
    ]
    return PPoly(np.array(taylor), vertices)


def grid_maximum_flow(network, steps):
    """The maximum of flows that are linear between equally spaced times and obey the limits at those times."""
    times, pipes, step = np.linspace(0, 1, steps + 1), len(network.PIPES), 1 / steps
    unit, each_time = np.eye(pipes), sparse.eye_array(steps + 1)
    later, earlier = sparse.eye_array(steps, steps + 1, k=1), sparse.eye_array(steps, steps + 1)
    supplied = np.eye(1, pipes + 1, pipes)  # the last variable at each time is the cumulative supply
    balance = np.array([[*network.outflow(unit, node), 0] for node in range(5)])
    accumulation = sparse.kron(later - earlier, supplied) - sparse.kron(later + earlier, balance[:1]) * step / 2
    equalities = sparse.vstack([sparse.kron(each_time, balance[1:]), accumulation])
    rates = sparse.kron(later - earlier, np.eye(pipes + 1)[network.SLOW_PIPES])
    highest = np.column_stack([*network.capacities(times), times**2])
    highest[0, network.SLOW_PIPES] = 0
    cost = -np.eye(1, highest.size, highest.size - 1)[0]
    limits = np.full(2 * rates.shape[0], network.RATE_LIMIT * step)
    box = np.column_stack([np.zeros(highest.size), highest.ravel()])
    return -linprog(cost, sparse.vstack([rates, -rates]), limits, equalities, np.zeros(equalities.shape[0]), box).fun
