"""Problems for `fe_sos.timevarying`. In each, z runs from 0 to 1 over the interval."""

from functools import cache
from itertools import pairwise
from math import inf

import firedrake as fd
import numpy as np
from flint import fmpq_poly
from hunt.judge import (
    ITERATIONS,
    OFFSETS,
    POWERS,
    SOLVERS,
    TIME_LIMITS,
    exact,
    floats,
    holds,
    horner,
    integral,
    limited,
    require,
    settled,
    with_roots,
)
from hunt.planted import KINDS, SHIFTS, planted_lmi
from hunt.thresholds import SPANS, affine
from timevarying.oracles import axis, sample

from fe_sos import PSD, Nonnegative, Zero
from fe_sos.timevarying import at, maximize, minimize, running_integral

CUTS = ((), (), (0.5,), (0.25,), (2**-8, 0.75))
STORED = 1e-11  # of a trajectory's size: the rounding of its Function, and of the fit through its nodes


@cache
def time_axis(span, cuts):
    mesh, t = axis(span[0] + span[1] * np.array([0, *cuts, 1]))
    return mesh, (t - span[0]) * (1 / span[1])


@cache
def trajectory_space(span, cuts, family, degree, components):
    return fd.VectorFunctionSpace(time_axis(span, cuts)[0], family, degree, dim=components)


def sampled(result, span):
    """Values of z, and the trajectory there. Other ranks hold other cells, so under MPI only the bracket is judged."""
    z = np.linspace(0.001, 0.999, 40)
    if result.trajectory is None or fd.COMM_WORLD.size > 1:
        return z, None
    return z, sample(result.trajectory, span[0] + span[1] * z)


def bang_bang(
    seed,
    kind=("box", "box", "disc", "pinched", "repeated", "one side", "crossing"),
    control=("value", "value", "rate", "memory"),
    span=SPANS,
    cuts=CUTS,
    switches=(0, 1, 2, 3),
    degree=(1, 2, 3),
    power=POWERS,
    unit_power=POWERS,
    block_power=POWERS,
    shift=OFFSETS,
    dual_degree=(None, None, 0, 4),
    refinements=(0, 0, 0, 0, 1),
    solver=SOLVERS,
    iterations=ITERATIONS,
    time_limit=TIME_LIMITS,
):
    """Maximize the integral of c v for ``abs(v - middle) <= width``, where v is x, its rate, or x plus its integral."""
    random, (mesh, z), unit = np.random.default_rng(seed), time_axis(span, cuts), 2.0**unit_power
    roots, thin = sorted(random.integers(1, 32, switches) / 32), 2.0 ** -int(random.integers(3, 30))
    roots = [thin] if kind == "one side" and switches else roots
    cost, middle = with_roots(roots), fmpq_poly([shift, int(random.integers(-2, 3))])
    width = fmpq_poly({"pinched": [0, 1], "crossing": [-exact(thin), 1]}.get(kind, [1, int(random.integers(3))]))
    x = fd.Function(trajectory_space(span, cuts, *(("CG", degree + 1) if control == "rate" else ("DG", degree)), 1))
    v = {"value": x[0], "rate": span[1] * x[0].dx(0), "memory": x[0] + running_integral(x[0]) / span[1]}[control] / unit
    c, m, h = (horner(floats(each.coeffs()).tolist(), z) for each in (cost, middle, width))
    above, below = Nonnegative(2.0**block_power * (h - (v - m))), Nonnegative(h + (v - m))
    constraints = {
        "disc": [PSD(2.0**block_power * fd.as_matrix([[h, v - m], [v - m, h]]))],
        "repeated": [above, below, below, Nonnegative(z * (h + (v - m)))],
        "one side": [above],
    }.get(kind, [above, below])
    constraints += [Zero(factor * at(x[0], span[0])) for factor in (1, 3)[: (control == "rate") * (1 + seed % 2)]]
    options = {"solver": solver, "solver_parameters": limited(solver, iterations), "time_limit": time_limit}
    options |= {"gap_tolerance": 1e-4, "max_refinements": refinements, "dual_degree": dual_degree}
    result = maximize(2.0**power * c * v * fd.dx(mesh), x, constraints, **options)
    truth = integral(cost * middle) + sum(abs(integral(cost * width, *ends)) for ends in pairwise([0, *roots, 1]))
    truth *= exact(2.0**power * span[1])
    holds(result, -inf if kind == "crossing" else inf if kind == "one side" and switches else truth)
    require(result.status != "infeasible" or kind == "crossing", "a feasible problem is called infeasible")
    points, values = sampled(result, span)
    if values is not None and control == "value":
        m, h = (horner(floats(each.coeffs()), points) for each in (middle, width))
        excess = (values[0] / unit - m if kind == "one side" else abs(values[0] / unit - m)) - h
        require(excess.max() <= STORED * (1 + abs(values).max() / unit), f"the trajectory is {excess.max()} outside")
    return settled(result)


def moving_lmi(
    seed,
    kind=KINDS,
    size=(1, 2, 3),
    variables=(1, 2, 3),
    shift=SHIFTS,
    cost_power=POWERS,
    variable_power=POWERS,
    block_power=POWERS,
    span=SPANS,
    cuts=CUTS[:4],
    family=("DG", "CG"),
    radius=(None, 2, 2**20),
    solver=SOLVERS,
    iterations=ITERATIONS,
):
    """The constant term of a planted LMI grows as 1 + z, and so does the best trajectory."""
    lmi = planted_lmi(
        np.random.default_rng(seed), kind, size, variables, shift, cost_power, variable_power, block_power
    )
    (mesh, z), x = time_axis(span, cuts), fd.Function(trajectory_space(span, cuts, family, 1, len(lmi.cost)))
    constraints = [PSD(affine(stack, x) + z * fd.Constant(stack[0])) for stack in lmi.stacks]
    bounds = (-radius * lmi.reach - 1, radius * lmi.reach + 1) if radius and kind != "unbounded" else None
    options = {"bounds": bounds, "solver": solver, "solver_parameters": limited(solver, iterations)}
    result = minimize(fd.dot(fd.Constant(lmi.cost), x) * fd.dx(mesh), x, constraints, **options)
    holds(result, lmi.value if lmi.value in (inf, -inf) else lmi.value * exact(1.5 * span[1]))
    points, values = sampled(result, span)
    for stack in lmi.stacks if values is not None else ():
        weights = np.vstack([1 + points, values]).T
        least = np.linalg.eigvalsh(np.tensordot(weights, stack, 1)).min()
        require(least >= -STORED * np.tensordot(abs(weights), abs(stack), 1).max(), f"an eigenvalue is {least}")
    return settled(result)
