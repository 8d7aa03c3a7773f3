"""The same results and the same errors on several ranks."""

import pytest

POLYNOMIALS = """
    import numpy as np
    from firedrake import assemble
    from fe_sos.forms import DofMap, ElementEnergy
    from spaces import CASES

    idle = 0
    for name, build in CASES.items():
        J, u, bcs = build(1)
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
        print("cases", len(CASES), "idle", idle)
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


@pytest.mark.parametrize("ranks", [2, 3])
def test_polynomials_equal_assemble(mpi, ranks):
    *_, cases, _, idle = mpi(ranks, POLYNOMIALS, timeout=900).split()
    assert int(cases) > 20
    assert ranks == 2 or int(idle) > 0, "no case has a rank without free DOFs"


def test_errors_and_transfer(mpi):
    assert "done" in mpi(3, ERRORS_AND_TRANSFER)
