"""`certify`, dS, wider cliques and equality and integral constraints on several ranks, against one rank.

As a script it solves the named cases, and prints their results.
"""

import json
import sys
import warnings
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from firedrake import dS, dx, grad, inner
from hypothesis import given
from hypothesis import strategies as st
from problems import swift_hohenberg_1d, two_well

import fe_sos
from fe_sos import Nonnegative, Zero
from fe_sos.minimization._statement._polynomials import _sweep
from fe_sos.moments import incidence, partition


def square(k):
    """The first rank gets no cell."""
    size, cells = fd.COMM_WORLD.size, np.arange(2 * k * k, dtype=np.int32)
    sizes = [0, *map(len, np.array_split(cells, max(size - 1, 1)))]
    shares = (sizes, cells) if fd.COMM_WORLD.rank == 0 else (None, None)
    return fd.UnitSquareMesh(k, k, distribution_parameters={"partition": shares} if size > 1 else None)


def wells(mesh, family="CG"):
    u = fd.Function(fd.FunctionSpace(mesh, family, 1))
    return (0.05 * inner(grad(u), grad(u)) + (u**2 - 1) ** 2) * dx, u


def mass(mesh, solve=fe_sos.minimize, mean=0.2):
    J, u = wells(mesh)
    return solve(J, u, bounds=1.5, constraints=Zero((u - mean) * dx), method="moments")


def norm(kind):
    V = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    u, bc = fd.Function(V), fd.DirichletBC(V, 0, "on_boundary")
    return fe_sos.minimize(inner(grad(u), grad(u)) * dx, u, bc, 3, 1, constraints=kind((u**2 - 1) * dx))


def unit_length(order):
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    m, angle = fd.Function(V), 2 * fd.SpatialCoordinate(V.mesh())[0]
    J = (0.1 * inner(grad(m), grad(m)) + m[0] ** 2 - 0.3 * m[1]) * dx
    bc = fd.DirichletBC(V, fd.as_vector([fd.cos(angle), fd.sin(angle)]), "on_boundary")
    return fe_sos.minimize(J, m, bc, 1.5, order, constraints=Zero(inner(m, m) - 1))


def jumps(mesh, family="DG"):
    J, u = wells(mesh, family)
    return fe_sos.minimize(J + 0.1 * u * dx + fd.jump(u) ** 2 * dS, u, bounds=2, order=2)


def limited_jumps():
    J, u = wells(fd.UnitIntervalMesh(5), "DG")
    tilt = (fd.SpatialCoordinate(u.function_space().mesh())[0] - 0.4) * u * dx
    return fe_sos.minimize(J + tilt, u, None, 2, 2, constraints=Nonnegative((0.01 - fd.jump(u) ** 2) * dS))


def listed():
    J, u, bc = two_well(4)
    cells = u.function_space().cell_node_list[: u.function_space().mesh().cell_set.size]
    return fe_sos.minimize(J, u, bc, bounds=3, cliques=cells)


def stiff():
    result = fe_sos.minimize(*swift_hohenberg_1d(1 / 8, 4), bounds=2, order=2)
    assert result.statistics["orthogonal"]
    return result


def quadratic_field(tilt=0.0, **options):
    u = fd.Function(fd.VectorFunctionSpace(square(3), "CG", 1))
    J = (
        0.005 * inner(grad(u), grad(u)) + (u[0] ** 2 - 1) ** 2 + (u[1] + u[0] ** 2) * u[1] + fd.Constant(tilt) * u[0]
    ) * dx
    return fe_sos.minimize(J, u, None, 1.5, method="moments", **options)


def verified():
    J, u = wells(fd.UnitIntervalMesh(6))
    fe_sos.minimize(J, u, None, 1.5, 2, constraints=Zero((u - 0.2) * dx))
    return fe_sos.verify(J, u, None, 1.5, constraints=Zero((u - 0.2) * dx), method="moments")


QUICK = {
    "certify": lambda: fe_sos.certify(*swift_hohenberg_1d(1 / 2, 8), bounds=4),
    "patches with a gap": lambda: fe_sos.minimize(*swift_hohenberg_1d(1 / 2, 8), bounds=6, cliques="patch"),
    "mass, two minimizers": lambda: mass(fd.UnitIntervalMesh(6), fe_sos.certify),
    "mass with a gap, idle rank": lambda: mass(square(2)),
    "unit length": lambda: unit_length(1),
    "jumps": lambda: jumps(fd.UnitIntervalMesh(8)),
}
OTHERS = {
    "certify in balls": lambda: fe_sos.certify(*swift_hohenberg_1d(1, 8), bounds=fe_sos.Ball(4)),
    "stiff": stiff,
    "certify, one cell": lambda: mass(fd.UnitIntervalMesh(1), fe_sos.certify),
    "certify, unsplit": lambda: fe_sos.certify(*wells(square(3)), bounds=2, method="moments", symmetry=False),
    "patches in balls": lambda: fe_sos.minimize(*two_well(5), bounds=fe_sos.Ball(3), cliques="patch"),
    "chordal": lambda: fe_sos.minimize(*two_well(5), bounds=3, cliques="chordal"),
    "listed": listed,
    "mass with a gap": lambda: mass(fd.UnitSquareMesh(4, 4)),
    "mass out of reach": lambda: mass(fd.UnitIntervalMesh(4), mean=2),
    "norm": lambda: norm(Zero),
    "least norm": lambda: norm(Nonnegative),
    "unit length, order two": lambda: unit_length(2),
    "jumps, idle rank": lambda: jumps(square(2), "CR"),
    "jumps on triangles": lambda: jumps(fd.UnitSquareMesh(3, 3), "CR"),
    "limited jumps": limited_jumps,
    "verified": verified,
    "thin blocks, idle rank": quadratic_field,
    "cell by cell, idle rank": lambda: quadratic_field(4.0, solver_parameters={"max_iterations": 1}),
}


@cache
def solved(name):
    with warnings.catch_warnings(action="ignore"):
        result = (QUICK | OTHERS)[name]()
    values = [result.lower_bound, result.upper_bound, result.status, len(result.minimizers)]
    assert all(other == (values, str(result)) for other in fd.COMM_WORLD.allgather((values, str(result)))), name
    return values


@pytest.mark.parametrize(
    ("ranks", "names"),
    [(2, QUICK), *(pytest.param(*each, marks=pytest.mark.slow) for each in [(2, OTHERS), (3, QUICK | OTHERS)])],
)
def test_several_ranks_give_the_serial_bracket(mpi, ranks, names):
    found = json.loads(mpi(ranks, __file__, *names, timeout=900).splitlines()[-1])
    for name, (lower, upper, status, minimizers) in zip(names, found, strict=True):
        expected = solved(name)
        assert status == expected[2], name
        assert lower == pytest.approx(expected[0], rel=2e-5, abs=1e-5), name
        if status != "not certified":  # which local minima are found depends on the numbering of the DOFs
            assert upper == pytest.approx(expected[1], rel=1e-8) and minimizers == expected[3], name


def test_an_object_that_only_one_rank_has_left_does_not_hang_the_exit(mpi):
    script = """
        from mpi4py import MPI
        from fe_sos._core import PETSc, Team, free_dropped_objects

        free_dropped_objects(Team(MPI.COMM_WORLD))
        vector = PETSc.Vec().create()
        if MPI.COMM_WORLD.rank == 0:
            vector.destroy()
            print("done")
    """
    assert mpi(2, script, timeout=60).strip() == "done"


@given(seed=st.integers(0, 2**16), count=st.integers(1, 60))
def test_the_walk_over_the_cells_ignores_their_numbers(seed, count):
    random = np.random.default_rng(seed)
    centres = np.unique(random.integers(0, 8, (count, 2)), axis=0).astype(float)  # with many ties
    shuffled = random.permutation(centres)
    assert sorted(_sweep(centres)) == list(range(len(centres)))
    assert np.array_equal(centres[_sweep(centres)], shuffled[_sweep(shuffled)])


@pytest.mark.parametrize("count", [12, 200])
def test_cliques_of_a_higher_order_are_spread_over_the_ranks(count):
    cliques, dear = incidence([np.arange(count)[:, None] + np.arange(2)], count + 1), np.arange(count) < count / 2
    assert abs(partition(cliques, 2 + 2 * dear, 2)[dear].mean() - 0.5) < 0.2


if __name__ == "__main__":
    chosen, sys.argv[1:] = sys.argv[1:], []
    results = list(map(solved, chosen))
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(results))
