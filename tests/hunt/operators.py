"""Problems for `fe_sos.scm`, of full order and reduced."""

from math import inf

import firedrake as fd
import numpy as np
import sympy
from hunt.judge import OFFSETS, POWERS, TIME_LIMITS, exact, exact_array, holds, require, semidefinite, settled
from hunt.planted import KINDS, SHIFTS, planted_lmi, unimodular
from hunt.spaces import function_space
from scipy.linalg import block_diag

from fe_sos.scm import ParametricLMI

SNAPSHOTS = (0, 0, 0, 1, 3)  # none stands for the full problem


def answer(lmi, cost, mu, snapshots, time_limit):
    if not snapshots:
        return lmi.minimize(cost, mu=[mu], time_limit=time_limit)
    return lmi.reduce(cost, [0.0, 0.5, 1.0], max_snapshots=snapshots, time_limit=time_limit).solve([mu])


def least_cost(
    seed,
    kind=KINDS,
    size=(1, 2, 3),
    variables=(1, 2, 3),
    shift=SHIFTS,
    cost_power=POWERS,
    variable_power=POWERS,
    block_power=POWERS,
    offset=OFFSETS,
    radius=(None, None, 1, 2**20),
    mu=(0.0, 0.5, 0.75, -2.0),
    snapshots=SNAPSHOTS,
    time_limit=TIME_LIMITS,
):
    """The constant term is multiplied by 1 + mu^2, and so are the optimum and its cost."""
    random = np.random.default_rng(seed)
    planted = planted_lmi(random, kind, size, variables, shift, cost_power, variable_power, block_power)
    parameter, x, stretch = sympy.Symbol("mu"), sympy.symbols(f"x:{len(planted.cost)}"), 1 + mu**2
    operators = [block_diag(*parts) for parts in zip(*planted.stacks, strict=True)]
    bounds = (
        [(-5 * radius * r - 1, 5 * radius * r + 1) for r in planted.reach] if radius and kind != "unbounded" else None
    )
    terms = list(zip([1 + parameter**2, *x], operators, strict=True))
    lmi = ParametricLMI(terms, np.eye(len(operators[0])), [parameter], x, bounds=bounds, comm=fd.COMM_WORLD)
    cost = offset + sum(sympy.Rational(c) * each for c, each in zip(planted.cost, x, strict=True))
    result = answer(lmi, cost, mu, snapshots, time_limit)
    holds(result, planted.value if planted.value in (inf, -inf) else planted.value * exact(stretch) + offset)
    require(result.status not in ("infeasible", "unbounded") or result.status == kind, f"called {result.status}")
    if result.x is not None:
        operator = np.tensordot(exact_array([stretch, *result.x]), exact_array(operators), 1)
        require(semidefinite(operator), f"x = {result.x} is not feasible")
        require(bounds is None or all(a <= v <= b for v, (a, b) in zip(result.x, bounds, strict=True)), "x is outside")
        if abs(result.upper_bound) < inf:
            require(planted.cost_of(result.x) + offset <= exact(result.upper_bound), "x costs more than the bound")
    return settled(result)


def planted_coercivity(
    seed,
    size=(1, 2, 4, 7),
    power=POWERS,
    norm_power=POWERS,
    offset=OFFSETS,
    spread=(0, 0, 10, 30),
    mu=(0.0, 0.5, 0.75, -2.0),
    snapshots=SNAPSHOTS,
    time_limit=TIME_LIMITS,
):
    """Operators and a norm that one integer matrix makes diagonal. Eigenvalues repeat, and cross as mu varies."""
    random, parameter = np.random.default_rng(seed), sympy.Symbol("mu")
    basis, diagonals = unimodular(random, size)[0], random.integers(-3, 4, (2, size)).astype(float)
    diagonals[0] += offset + (2.0**spread - 1) * random.integers(2, size=size)
    first, second, norm = ((basis * diagonal) @ basis.T for diagonal in (*diagonals, np.full(size, 3.0)))
    terms = [(2.0**power, first), (parameter, 2.0**power * second)]
    lmi = ParametricLMI(terms, 2.0**norm_power * norm, [parameter], comm=fd.COMM_WORLD)
    result = answer(lmi, None, mu, snapshots, time_limit)
    holds(result, exact(min(diagonals[0] + mu * diagonals[1]) * 2.0 ** (power - norm_power)) / 3)
    return settled(result)


def assembled_coercivity(
    seed,
    space=("interval CG 2", "short CG 1", "long CG 1", "triangles CG 1", "quadrilaterals CG 1", "triangles CR 1"),
    power=POWERS,
    mu=(0.0, 0.5, -30.0, 2.0**20),
    snapshots=SNAPSHOTS,
    time_limit=TIME_LIMITS,
):
    """Each side is tested on the assembled matrices in rational arithmetic."""
    V, side, _ = function_space(space)
    u, v, weight, parameter = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), fd.Constant(0.0)
    weight.dat.data[:] = np.random.default_rng([seed, V.comm.rank]).normal(size=len(weight.dat.data_ro))
    forms = [fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, weight * u * v * fd.dx, u * v * fd.dx]
    lmi = ParametricLMI([(2.0**power * side**2, forms[0]), (parameter, forms[1])], forms[2], [parameter])
    result = answer(lmi, None, mu, snapshots, time_limit)
    holds(result, -inf, inf)
    stiffness, reaction, mass = map(gathered, forms)
    operator = stiffness * exact(2.0**power * side**2) + reaction * exact(mu)
    lower, upper = result.lower_bound, result.upper_bound
    require(lower == -inf or semidefinite(operator - mass * exact(lower)), f"the lower bound {lower!r} is too high")
    beyond = np.nextafter(upper, inf) if upper else 1e-300
    require(upper == inf or not semidefinite(operator - mass * exact(beyond)), f"the upper bound {upper!r} is too low")
    return settled(result)


def gathered(form):
    """The symmetric part of the form's matrix, exactly."""
    matrix = fd.assemble(form).petscmat
    rows = matrix.getValues(range(*matrix.getOwnershipRange()), range(matrix.size[1]))
    whole = exact_array(np.vstack(fd.COMM_WORLD.allgather(rows)))
    return (whole + whole.T) / 2
