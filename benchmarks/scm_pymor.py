"""Coercivity constants of a thermal block with four parameters, beside pyMOR's successive constraint method.

Both get the same matrices, training set and tolerance on (upper - lower) / upper, and use the same number of nearest
snapshots. An online answer is a lower and an upper bound. pyMOR is in the `benchmark` extra.
"""

import argparse
import time

import firedrake as fd
import numpy as np
import sympy
from pymor.algorithms.greedy import weak_greedy
from pymor.algorithms.scm import SuccessiveConstraintsSurrogate
from pymor.core.logger import set_log_levels
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fe_sos.scm import ParametricLMI

NEAREST = 32
REACTION = 12.0


def thermal_block(cells):
    """The stiffness matrix of each quarter of the square, and the H1 product, on the interior unknowns.

    A fixed reaction term keeps the constant from being the least of the conductivities, which the box alone would give.
    """
    mesh = fd.UnitSquareMesh(cells, cells)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, (s, t) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    free = np.setdiff1d(np.arange(V.dim()), fd.DirichletBC(V, 0, "on_boundary").nodes)

    def matrix(integrand):
        return sparse.csr_matrix(fd.assemble(integrand * fd.dx).petscmat.getValuesCSR()[::-1])[free][:, free].tocsc()

    gradients = fd.inner(fd.grad(u), fd.grad(v))
    quarters = [fd.conditional(fd.And(a, b), 1, 0) for a in (s < 0.5, s > 0.5) for b in (t < 0.5, t > 0.5)]
    return [matrix(quarter * gradients) for quarter in quarters], matrix(-REACTION * u * v), matrix(gradients + u * v)


def with_fe_sos(blocks, reaction, norm, training, tolerance):
    mu = sympy.symbols("mu:4")
    lmi = ParametricLMI([*zip(mu, blocks, strict=True), reaction], norm, parameters=mu)
    model = lmi.reduce(None, training, tolerance, M_C=NEAREST)

    def bracket(point):
        answer = model.solve(point)
        return answer.lower_bound, answer.upper_bound

    return bracket, len(model.snapshots)


def with_pymor(blocks, reaction, norm, training, tolerance):
    coefficients = [*(ProjectionParameterFunctional("mu", 4, index) for index in range(4)), 1.0]
    operator = LincombOperator([NumpyMatrixOperator(matrix) for matrix in (*blocks, reaction)], coefficients)
    points = [operator.parameters.parse(point) for point in training]
    # Its own eigensolves for the bounding box stall in the clustered spectra, so it gets the exact box for free.
    box = [(0.0, 1.0)] * 4 + [(-REACTION / (2 * np.pi**2 + 1), 0.0)]
    surrogate = SuccessiveConstraintsSurrogate(operator, points[0], box, NumpyMatrixOperator(norm), M=NEAREST)
    weak_greedy(surrogate, points, atol=tolerance)  # its error is already relative
    lower, upper = surrogate.lb_functional, surrogate.ub_functional

    def bracket(point):
        mu = operator.parameters.parse(point)
        return lower.evaluate(mu), float(np.squeeze(upper.evaluate(mu)))

    return bracket, len(lower.constraint_parameters)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny problem, to check that the script runs")
    cells, count, tolerance = (8, 20, 0.1) if parser.parse_args().quick else (64, 300, 0.05)
    set_log_levels({"pymor": "ERROR"})
    blocks, reaction, norm = thermal_block(cells)
    training, tests = np.random.default_rng(0).uniform(1, 2, (2, count, 4))
    checked = tests[:20]
    operators = [sum(value * block for value, block in zip(mu, blocks, strict=True)) + reaction for mu in checked]
    truth = np.array([eigsh(operator, 1, norm, sigma=0, return_eigenvectors=False)[0] for operator in operators])
    print(f"{norm.shape[0]} unknowns, {count} training points, tolerance {tolerance}\n")
    print(f"| | snapshots | offline, s | online, ms | worst gap at {count} other points | true brackets of 20 |")
    print("|---|---|---|---|---|---|")
    times = []
    for name, method in (("fe_sos", with_fe_sos), ("pyMOR", with_pymor)):
        start = time.perf_counter()
        bracket, snapshots = method(blocks, reaction, norm, training, tolerance)
        built = time.perf_counter()
        lower, upper = np.array([bracket(point) for point in tests]).T
        offline, online = built - start, 1e3 * (time.perf_counter() - built) / count
        true = ((lower[:20] <= truth) & (truth <= upper[:20])).sum()
        print(f"| {name} | {snapshots} | {offline:.1f} | {online:.2f} | {(1 - lower / upper).max():.1e} | {true} |")
        times.append(np.array([offline, online]))
    print("| pyMOR over fe_sos | | {:.1f} | {:.1f} | | |".format(*times[1] / times[0]))


if __name__ == "__main__":
    main()
