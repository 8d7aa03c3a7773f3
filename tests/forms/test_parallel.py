"""The same results and the same errors on several ranks."""

import pytest
from spaces import CASES

POLYNOMIALS = """
    import sys
    import numpy as np
    from firedrake import assemble
    from fe_sos.forms import DofMap, ElementEnergy
    from spaces import CASES

    idle = 0
    for name in sys.argv[1:]:
        J, u, bcs = CASES[name](1)
        dofs = DofMap(u, bcs)
        team, ids = dofs.team, dofs.global_ids
        centre, z, scale = np.random.default_rng(2).uniform(0.1, 1, (3, u.function_space().dim()))[:, ids]
        batches = ElementEnergy(J, u, dofs).polynomials(centre, scale)
        dofs.write(centre + scale * z, u)
        total = team.sum(sum(batch.values(z).sum() for batch in batches))
        size = team.sum(sum(batch.magnitudes(z).sum() for batch in batches))
        assert abs(total - assemble(J)) <= 1e-12 * size, name
        assert np.allclose(dofs.read(u), centre + scale * z, rtol=1e-14), name

        distinct, holders = np.unique(np.concatenate(team.gather(ids)), return_counts=True)
        assert (np.diff(ids) > 0).all(), name
        assert dofs.sharing.total(np.ones(dofs.size)) == len(distinct), name
        counted = dofs.sharing.accumulate(np.ones(dofs.size))
        assert np.array_equal(counted, holders[np.searchsorted(distinct, ids)]), name
        idle += team.any(dofs.size == 0)
    if team.rank == 0:
        print(idle)
"""

ERRORS_AND_TRANSFER = """
    import numpy as np
    import pytest
    from firedrake import *
    from fe_sos import InputError
    from fe_sos.forms import DofMap, ElementEnergy, read_bounds, transfer

    mesh = UnitSquareMesh(20, 20)
    V = FunctionSpace(mesh, "CG", 1)
    u, f = Function(V), Function(V).assign(1)
    data = f.dat.data
    if mesh.comm.rank == 1:
        data[0] = np.nan
    dofs = DofMap(u, None)
    with pytest.raises(InputError, match="NaN"):
        read_bounds((0, f), dofs)
    with pytest.raises(InputError, match="holds NaN"):
        ElementEnergy(f * u**2 * dx, u, dofs).polynomials(np.zeros(dofs.size), np.ones(dofs.size))

    u.interpolate(1 + SpatialCoordinate(mesh)[1])
    wider = RectangleMesh(4, 4, 1.1, 1.0)
    w = Function(FunctionSpace(wider, "CG", 1))
    transfer(u, w, None)
    assert errornorm(1 + SpatialCoordinate(wider)[1], w) < 1e-12
    if mesh.comm.rank == 0:
        print("done")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_polynomials_equal_assemble(mpi, ranks):
    mpi(ranks, POLYNOMIALS, *CASES, timeout=1800)


def test_polynomials_with_idle_ranks(mpi):
    cases = ["cg1_triangle", "mixed_triangle", "hermite_clamped", "periodic_cell", "discontinuous"]
    assert int(mpi(3, POLYNOMIALS, *cases).split()[-1]) > 0, "no case has a rank without free DOFs"


def test_errors_and_transfer(mpi):
    assert "done" in mpi(3, ERRORS_AND_TRANSFER)
