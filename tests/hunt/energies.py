"""Problems for `minimize`, by moments and by curvature. All numbers are Constants, so the kernels are few.

The bracket is for Firedrake's rounded weights and basis functions, and the upper bound is its assembly. So a truth is
known only to a few roundings of the terms that do not vanish at the minimizer.
"""

from math import inf

import firedrake as fd
import numpy as np
from hunt.judge import EPSILON, ITERATIONS, OFFSETS, POWERS, SOLVERS, TIME_LIMITS, holds, limited, require, settled
from hunt.spaces import function_space
from random_energies import SCALAR_TERMS, square
from scipy.optimize import minimize_scalar

import fe_sos

ROUNDING = 32 * EPSILON  # of a sum over the quadrature points of these meshes
LINEAR = ("interval CG 1", "short CG 1", "long CG 1", "triangles CG 1", "quadrilaterals CG 1", "interval DG 0")
SMALL_SPACES = (*LINEAR, "interval CG 2", "triangles CR 1")
SPACES = (*SMALL_SPACES, "grid CG 2", "tetrahedra CG 1")
CONDITIONS = ("free", "free", "dirichlet", "dirichlet", "bound", "mass", "masses", "least mass", "infeasible")
POTENTIALS = tuple(name for name in SCALAR_TERMS if name not in ("slope", "quasilinear"))


def solve_energy(J, u, bcs, bounds, constraints, method, solver, iterations, time_limit):
    """Call the method, and judge the point that it returns."""
    options = {"bounds": bounds, "constraints": constraints, "time_limit": time_limit}
    if method == "moments":
        options |= {"solver": solver, "solver_parameters": limited(solver, iterations)}
    before = u.dat.data_ro.copy()
    if method == "verify":
        result = fe_sos.verify(J, u, bcs, **options)
        require((u.dat.data_ro == before).all(), "verify changed u")
        return result
    result = fe_sos.minimize(J, u, bcs, method=method, **options)
    if result.upper_bound < inf:
        require(fd.assemble(J) <= result.upper_bound, "the energy of u exceeds the upper bound")
        low, high = (getattr(getattr(side, "dat", None), "data_ro", side) for side in bounds or (None, None))
        require(low is None or (u.dat.data_ro >= low).all(), "u is below its bound")
        require(high is None or (u.dat.data_ro <= high).all(), "u is above its bound")
    return result


def planted_wells(
    seed,
    method=("moments",),
    space=SMALL_SPACES,
    condition=CONDITIONS,
    power=POWERS,
    unit_power=POWERS,
    offset=OFFSETS,
    shift=(0, 0, 0, 30, 2**12),
    rival=(1, 2**-3, 2**-8, 2**-20, 0),
    stiffness=(1, 2**-4, 2**-10),
    box=(3, 3, 8, 1000),
    start=("zero", "rival", "random"),
    solver=SOLVERS,
    iterations=ITERATIONS,
    time_limit=TIME_LIMITS,
):
    """Nonnegative terms that vanish at a random field g, with a second well that is ``rival`` higher.

    A bound or a mass holds u at g against a force, which is then its multiplier.
    """
    random, (V, side, volume) = np.random.default_rng(seed), function_space(space)
    scale, unit, (u, g, low, high) = 2.0**power, 2.0**unit_power, (fd.Function(V) for _ in range(4))
    apart, force = random.choice([-2, -1.25, 0.5, 1.5]), random.integers(1, 9) / 4
    if condition in ("free", "dirichlet") or (condition == "bound" and space not in LINEAR):
        force = 0  # of higher degree, a function may dip below the bound of its DOFs
    field = np.random.default_rng([seed, V.comm.rank]).integers(-8, 9, (2, len(g.dat.data_ro))) / 8
    g.dat.data[:] = unit * (shift + field[0])
    u.dat.data[:] = {"zero": 0, "rival": g.dat.data_ro + unit * apart, "random": unit * (shift + field[1])}[start]
    C, dx = fd.Constant, fd.dx(V.mesh(), degree=4)
    v = C(1 / unit) * (u - g)
    wells = v**2 * ((v - C(apart)) ** 2 + C(rival)) + C(force) * v + C(offset)
    J = C(scale) * (C(stiffness * side**2) * square(fd.grad(v)) + wells) * dx
    low.dat.data[:] = g.dat.data_ro if condition == "bound" else unit * (shift - (box or 3))
    high.dat.data[:] = unit * (shift + (box or 3))
    bounds = (low, high) if box or condition in ("bound", "infeasible") else None
    bcs = [fd.DirichletBC(V, g, 1)] if condition == "dirichlet" and " DG " not in space else []
    mass = [C(factor) * (v - C(2**20 * (condition == "infeasible"))) * dx for factor in (1, -3)]
    constraints = {
        "mass": [fe_sos.Zero(mass[0])],
        "masses": list(map(fe_sos.Zero, mass)),
        "least mass": [fe_sos.Nonnegative(mass[0])],
        "infeasible": [fe_sos.Nonnegative(mass[0])],
    }.get(condition, [])
    result = solve_energy(J, u, bcs, bounds, constraints, method, solver, iterations, time_limit)
    # At u = g the quadrature points see v = 0 only to the rounding of g.
    noise = ROUNDING * (1 + shift)
    doubt = ROUNDING * abs(offset) + force * noise + 100 * noise**2
    truth = [scale * volume * (offset + each) for each in (-doubt, doubt)]
    holds(result, *([inf] if condition == "infeasible" else truth))
    require(result.status != "infeasible" or condition == "infeasible", "a feasible problem is called infeasible")
    return settled(result)


def uniform_potential(
    seed,
    potential=POTENTIALS,
    space=("interval CG 1", "short CG 1", "long CG 1"),
    power=POWERS,
    offset=OFFSETS,
    sign=(1, 1, 1, -1),
    bounds=((-3, 3), (-0.5, 2), (0.25, 3), (-3, None), (-3, None)),
    method=("curvature",),
    solver=("ipm",),
    iterations=(None,),
    time_limit=TIME_LIMITS,
):
    """With free ends the best u is constant, so a search in one variable bounds the minimum from above."""
    random, (V, side, volume), C = np.random.default_rng(seed), function_space(space), fd.Constant
    a, tilt, stiffness = random.uniform(0.2, 1.8), random.normal(0, 0.3), 10 ** random.uniform(-2.5, 0)
    term, u = SCALAR_TERMS[potential], fd.Function(V).assign(random.uniform(0.25, 2))
    density = C(stiffness * side**2) * square(fd.grad(u)) + C(sign) * term(u, C(a)) + C(tilt) * u + C(offset)
    J = C(2.0**power) * density * fd.dx(degree=4)
    result = solve_energy(J, u, [], bounds, [], method, solver, iterations, time_limit)

    def height(level):
        return sign * float(term(float(level), a)) + tilt * level

    levels = np.linspace(bounds[0], bounds[1] or 30, 100)
    best = np.argmin(list(map(height, levels)))
    near = levels[max(best - 1, 0)], levels[min(best + 1, 99)]
    level = min(levels[best], minimize_scalar(height, bounds=near, options={"xatol": 1e-9}).x, key=height)
    terms = abs(offset) + 10 * abs(height(level)) + 10 * (1 + level**6)
    holds(result, -inf, 2.0**power * volume * (offset + height(level) + ROUNDING * terms))
    require(result.status != "infeasible", "a feasible problem is called infeasible")
    return settled(result)
