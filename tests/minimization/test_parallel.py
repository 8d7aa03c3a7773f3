"""The same script on several ranks."""

import json

import pytest
from problems import swift_hohenberg_1d, two_well

import fe_sos

SCRIPT = """
import json, warnings
import firedrake as fd, numpy as np
from firedrake import COMM_WORLD, dx
import fe_sos
from problems import swift_hohenberg_1d, two_well

warnings.simplefilter("ignore")
found = {}

def report(name, result):
    values = [result.lower_bound, result.upper_bound, result.status, len(result.minimizers)]
    assert all(other == (values, str(result)) for other in COMM_WORLD.allgather((values, str(result))))
    found[name] = values

J, u, bc = two_well(8)
report("two wells", fe_sos.minimize(J, u, bc, bounds=8, order=2))
report("refined", fe_sos.refine(*two_well(10), start=u))
report("obstacle", fe_sos.minimize(J, u, bc, bounds=8, order=2, constraints=fe_sos.Nonnegative(u + 0.9)))
report("pair", fe_sos.minimize(*two_well(6, wells=(-1, 1)), bounds=2))
report("gap", fe_sos.minimize(*swift_hohenberg_1d(1, 8), bounds=2))

# Each rank but the last gets one corner cell, whose DOFs are all fixed.
size = COMM_WORLD.size
corners = [0, 17][: size - 1]
cells = corners + [cell for cell in range(18) if cell not in corners]
partition = ([1] * (size - 1) + [19 - size], cells) if COMM_WORLD.rank == 0 else (None, None)
J, u, bc = two_well(3, distribution_parameters={"partition": partition} if size > 1 else None)
problem = fe_sos.MinimizationProblem(J, u, bc, bounds=3)
assert size == 1 or 0 in COMM_WORLD.allgather(problem._dofs.size)
report("idle rank", fe_sos.MinimizationSolver(problem, order=2).solve())

poisoned = fd.Function(u.function_space())
poisoned.dat.data[:] = np.nan if COMM_WORLD.rank == size - 1 else 0
refused = [({"J": J + poisoned * u * dx}, "NaN"), ({"solver_parameters": {"memory_limit": 5e3}}, "memory")]
if size > 1:
    last = COMM_WORLD.rank == size - 1
    refused += [({"solver": "scs"}, "serial"), ({"cliques": "patch" if last else "chordal"}, "different")]
    refused += [({"cliques": [[10**6]] * last}, "out of range"), ({"cliques": [[0]] * last}, "share no clique")]
    refused += [({"constraints": fe_sos.Zero(poisoned * u * dx), "method": "moments"}, "NaN")]
    refused += [({"J": J + fd.avg(poisoned * u) * fd.dS, "cliques": "patch"}, "NaN")]
for arguments, word in refused:
    try:
        fe_sos.minimize(**({"J": J, "u": u, "bcs": bc, "bounds": 3} | arguments))
    except fe_sos.InputError as error:
        assert word in str(error)
    else:
        raise AssertionError(arguments)

fe_sos.minimize(J, u, bc, bounds=3, verbose=True, solver_parameters={"max_iterations": 0})
if COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def serial():
    J, u, bc = two_well(8)
    return {
        "two wells": fe_sos.minimize(J, u, bc, bounds=8, order=2),
        "refined": fe_sos.refine(*two_well(10), start=u),
        "obstacle": fe_sos.minimize(J, u, bc, bounds=8, order=2, constraints=fe_sos.Nonnegative(u + 0.9)),
        "pair": fe_sos.minimize(*two_well(6, wells=(-1, 1)), bounds=2),
        "gap": fe_sos.minimize(*swift_hohenberg_1d(1, 8), bounds=2),
        "idle rank": fe_sos.minimize(*two_well(3), bounds=3, order=2),
    }


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2, pytest.param(3, marks=pytest.mark.slow)])
def test_all_ranks_get_the_serial_result_or_the_same_error(mpi, serial, ranks):
    log, summary = mpi(ranks, SCRIPT).splitlines()  # only rank 0 prints
    assert "bracket" in log
    for name, (lower, upper, status, minimizers) in json.loads(summary).items():
        expected = serial[name]
        assert status == expected.status, name
        assert lower == pytest.approx(expected.lower_bound, rel=1e-5), name
        if status != "not certified":  # which local minima are found depends on the numbering of the DOFs
            assert upper == pytest.approx(expected.upper_bound, rel=1e-9), name
            assert minimizers == len(expected.minimizers), name
