"""Our factorization of a Schur matrix from its pieces, against assembling it for CHOLMOD and MUMPS through PETSc.

Usage: factorization.py [k], for the two-well relaxation on a k by k mesh. Symbolic work is not counted.
"""

import sys
from functools import partial

import numpy as np
from harness import header, row, timed


def main(k):
    from firedrake.petsc import PETSc
    from problems import two_well

    import fe_sos
    from fe_sos.sdp._ipm._blocks import Blocks
    from fe_sos.sdp._ipm._system import NewtonSystem
    from fe_sos.sdp._ipm._workers import Workers

    sdp = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*two_well(k), bounds=k)).relaxation()
    blocks, system = (
        Blocks(sdp, Workers(1)),
        NewtonSystem(sdp, fe_sos.sdp.Settings(), Workers(1), fe_sos.sdp.Workspace(), ""),
    )
    blocks.start_centred(sdp.interior)
    ours = np.inf
    for _ in range(3):
        diagonal = blocks.schur(system.values, system.analysis.piece_at)
        pieces = system.values[system.analysis.value_places()]
        ours = min(ours, timed(partial(system.factor, diagonal, blocks))[0])
    expected = system.solve(sdp.cost, sdp.rhs)[0]
    header("factorization", "seconds", "relative")
    row("fe_sos", f"{ours:.3f}", "1.0")

    triangles = [(family.variables, np.tril_indices(family.variables.shape[1])) for family in sdp.families]
    left, right = (np.concatenate([table[:, at[side]].ravel() for table, at in triangles]) for side in (0, 1))
    for package, ordering in (("cholmod", "external"), ("mumps", "external")):
        matrix = PETSc.Mat().createAIJ((sdp.variable_count,) * 2, comm=PETSc.COMM_SELF)
        matrix.setPreallocationCOO(*(f(left, right).astype(PETSc.IntType) for f in (np.minimum, np.maximum)))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        pc = PETSc.PC().create(PETSc.COMM_SELF)
        pc.setType("cholesky")
        pc.setFactorSolverType(package)
        pc.setFactorOrdering(ordering)
        pc.setOperators(matrix)

        def factor(matrix=matrix, pc=pc):
            matrix.setValuesCOO(pieces[: len(left)])
            pc.setUp()

        seconds, _ = timed(factor, 4)
        x, b = matrix.createVecs()
        b.array[:] = sdp.cost
        pc.apply(b, x)
        assert np.allclose(x.array, expected, atol=1e-8 * np.abs(expected).max())
        row(package.upper(), f"{seconds:.3f}", f"{seconds / ours:.1f}")


if __name__ == "__main__":
    k, sys.argv[1:] = int(sys.argv[1]) if len(sys.argv) > 1 else 50, []
    main(k)
