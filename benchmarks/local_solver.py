"""The constrained local solve against PETSc's TAO, with the same energy, derivatives and start.

Usage: local_solver.py [k], for meshes of about k by k squares; k is 48 by default. Serial. TAO gets 12 s a solve.
"""

import sys
import time
from collections import Counter

from harness import header, row, timed

SIZE, sys.argv[1:] = int(sys.argv[1]) if sys.argv[1:] else 48, []

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import real_energies as real  # noqa: E402
from firedrake.petsc import PETSc  # noqa: E402
from scipy import sparse  # noqa: E402

import fe_sos  # noqa: E402
from fe_sos.minimization._upper._descent import Descent  # noqa: E402
from fe_sos.minimization._upper._lagrangian import Lagrangian  # noqa: E402

SECONDS = 12
CHOLESKY = {"ksp_type": "stcg", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
FACTORED = {f"tao_bnk_{name}": value for name, value in CHOLESKY.items()}
FOR_BOUNDS = {
    "bntr": {"tao_type": "bntr"},
    "bntr, Cholesky": {"tao_type": "bntr"} | FACTORED,
    "bnls, Cholesky": {"tao_type": "bnls"} | FACTORED,
}
FOR_EQUALITIES = {  # almm takes no Hessian: it solves each round by a quasi-Newton method
    "almm": {"tao_type": "almm", "tao_almm_type": "phr"},
    "almm, classic": {"tao_type": "almm", "tao_almm_type": "classic"},
}


def obstacle(k):
    case = real.two_well(2 * k)
    x, y = fd.SpatialCoordinate(case.u.function_space().mesh())
    floor = fd.Function(case.u.function_space()).interpolate(-0.5 - 3 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    case.bounds = floor, None
    return case


CASES = {"obstacle": obstacle, "norm": real.condensate, "unit length": real.magnet}


class Problem:
    """One reading of a case, which counts the evaluations of its first block of the energy."""

    def __init__(self, case):
        case.start(case.good)
        problem = fe_sos.MinimizationProblem(case.J, case.u, case.bcs, case.bounds, case.constraints)
        self.lagrangian, self.counts = Lagrangian.of(problem._statement(), "ours_"), Counter()
        self.variables, self.descent = self.lagrangian.variables, Descent(self.lagrangian, lambda: False)
        self.start = self.variables.clip(problem._dofs.read(case.u))
        for name in ("value", "gradient", "hessian"):
            self._count(self.lagrangian.energy[0], name)

    def _count(self, block, name):
        evaluate = getattr(block, name)

        def counted(x):
            self.counts[name] += 1
            return evaluate(x)

        setattr(block, name, counted)

    def ours(self):
        return "solved" if self.descent.minimize(self.start) is not None else "not feasible", self.descent.last

    def theirs(self, options):
        database, size = PETSc.Options("theirs_"), self.variables.size
        options = {"tao_gatol": 1e-7, "tao_grtol": 0, "tao_catol": 1e-8, "tao_max_funcs": 10**6} | options
        for name, value in options.items():
            database[name] = value
        tao, x, deadline = PETSc.TAO().create(PETSc.COMM_SELF), vector(self.start), time.perf_counter() + SECONDS
        tao.setOptionsPrefix("theirs_")
        tao.setSolution(x)

        def objective(tao, x, gradient):
            self.last, extended = x.array_r.copy(), self.variables.extend(x.array_r)
            if time.perf_counter() > deadline:  # almm's rounds are long, so a monitor would come too late
                return np.nan
            gradient.array[:] = self.variables.collect((b, b.gradient(extended)) for b in self.lagrangian.energy)
            return self.lagrangian.energy_at(self.last)

        tao.setObjectiveGradient(objective, vector(self.start))
        if self.lagrangian.constraints:
            values, jacobian = self.equalities(self.start)
            tao.setEqualityConstraints(lambda _, x, c: c.setArray(self.equalities(x.array_r, False)), vector(values))
            tao.setJacobianEquality(lambda _, x, A, P: fill(A, self.equalities(x.array_r)[1]), matrix(jacobian))
        else:
            tao.setHessian(self._hessian, self._empty_hessian(size))
            tao.setVariableBounds(vector(self.variables.low), vector(self.variables.high))
        tao.setFromOptions()
        try:
            tao.solve()
            reasons = {value: name for name, value in vars(PETSc.TAO.ConvergedReason).items() if name.isupper()}
            status, self.last = reasons[tao.getConvergedReason()].lower(), x.array_r.copy()
        except PETSc.Error:
            status = "error"
        for name in options:
            assert database.used(name), f"TAO ignored {name}"
            del database[name]
        return "time limit" if time.perf_counter() > deadline else status, self.last

    def equalities(self, z, with_jacobian=True):
        (constraint,), x = self.lagrangian.constraints, self.variables.extend(z)
        if self.lagrangian.integrals:
            values = np.array([constraint.values(x)])
            return (values, (constraint.gradient(x), np.arange(len(z)), [0, len(z)])) if with_jacobian else values
        moves, block = constraint.moves[0], constraint.block
        values = constraint.values(x)[0, moves]
        if not with_jacobian:
            return values
        slopes = block.scatter(constraint.penalty.features[0].rounded.slopes(block.jets_at(x)))[:, moves]
        return values, (slopes.T.ravel(), block.slots[:, moves].T.ravel(), len(slopes) * np.arange(len(values) + 1))

    def _empty_hessian(self, size):
        pairs = [self.variables.numbers[block.slots][np.array(block.pattern())] for block in self.lagrangian.energy]
        rows, columns = np.concatenate([pair.reshape(2, -1) for pair in pairs], axis=1)
        hessian = PETSc.Mat().createAIJ((size, size), comm=PETSc.COMM_SELF)
        hessian.setPreallocationCOO(np.append(rows, columns), np.append(columns, rows))
        hessian.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return hessian

    def _hessian(self, tao, x, hessian, _):
        extended = self.variables.extend(x.array_r)
        entries = np.concatenate([block.hessian(extended).ravel() for block in self.lagrangian.energy])
        hessian.setValuesCOO(np.tile(entries / 2, 2))


def vector(values):
    return PETSc.Vec().createWithArray(np.array(values, float), comm=PETSc.COMM_SELF)


def compressed(rows):
    table = sparse.csr_array(rows).sorted_indices()
    return table.shape, (table.indptr.astype(PETSc.IntType), table.indices.astype(PETSc.IntType), table.data)


def matrix(rows):
    shape, csr = compressed(rows)
    return PETSc.Mat().createAIJ(shape, csr=csr, comm=PETSc.COMM_SELF)


def fill(target, rows):
    target.setValuesCSR(*compressed(rows)[1])
    target.assemble()


header("case", "DOFs", "solver", "status", "time, s", "energy", "violation", "values", "gradients", "Hessians")
for name, build in CASES.items():
    case = build(SIZE)
    for solver, options in {"ours": None, **(FOR_EQUALITIES if case.constraints else FOR_BOUNDS)}.items():
        with np.errstate(all="ignore"):
            problem = Problem(case)
            seconds, (status, z) = timed(lambda: problem.theirs(options) if options else problem.ours())  # noqa: B023
            counts = [problem.counts[kind] for kind in ("value", "gradient", "hessian")]
            energy, violation = problem.descent.value(z), problem.descent.violation(z)
        row(name, len(z), solver, status, f"{seconds:.2f}", f"{energy:.10g}", f"{violation:.0e}", *counts)
