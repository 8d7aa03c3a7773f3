"""The system on shared variables on several ranks: equality rows against a closed form, and both factorizations."""

SCRIPT = """
import itertools, numpy as np, pytest
from mpi4py import MPI
from fe_sos import sdp
from fe_sos._core import Sharing, Team
from fe_sos.sdp._ipm import _interface, _iteration

# Rank r has t, which all share, and its own x and s >= x^2, with x + t = r. The sum of all s is least at t = mean(r).
team = Team(MPI.COMM_WORLD)
sharing = Sharing.from_keys(team, np.array([0]), np.array([[0]]))
square = sdp.Block(2, np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([-1, 1, 2]), np.ones(3))
limits = sdp.Block(2, np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([-1, 0, -1]), np.array([9.0, 1, 9]))
families = (sdp.BlockFamily(np.array([[0, 1, 2]]), (square, limits)),)
ranks = np.arange(team.size)

def problem(rows=(), rhs=()):
    return sdp.BlockSDP([0, 0, 1], families, 0.0, np.array([[1, 1, 0], *rows]), [team.rank, *rhs], None, sharing)

repeated = problem([[1, 0, 0]], [2])  # every rank states t = 2
cases = (problem(), np.sum((ranks - ranks.mean()) ** 2)), (repeated, np.sum((ranks - 2) ** 2))
for _iteration._DEAR_FLOPS, (stated, least) in itertools.product((np.inf, -np.inf), cases):  # the second recentres
    solution = sdp.solve(stated)
    assert solution.status is sdp.Status.SOLVED and solution.objective == pytest.approx(least, rel=1e-6)
    assert least - 1e-5 < sdp.proved_lower_bound(stated, solution.grams, solution.multipliers, 20) <= least
    assert least - 1e-5 < sdp.prove_lower_bound(stated, solution) <= least
assert sdp.solve(problem([[1, 0, 0]], [10])).status is sdp.Status.INFEASIBLE

# Each rank adds a matrix on three of the variables, in an order of its own.
size, random = team.size + 2, np.random.default_rng(team.rank)
places, root = random.permutation(3) + team.rank, random.normal(size=(3, 3))
whole, rhs = np.zeros((size, size)), np.zeros(size)
whole[np.ix_(places, places)], rhs[places] = root @ root.T + np.eye(3), root[0]
total = team.sum(whole)
for _interface._SMALL in (0, size):
    system = _interface.InterfaceSystem(Sharing(team, np.arange(3), places, interface_size=size), 0)
    assert not system.factor(-np.eye(3), np.ones(3))
    assert system.factor(np.triu(whole[np.ix_(places, places)]), total.diagonal()[places])
    assert system.solve(root[0]) == pytest.approx(np.linalg.solve(total, team.sum(rhs))[places])
    system.close()
"""


def test_rows_on_shared_variables_may_repeat_those_of_other_ranks(mpi):
    mpi(3, SCRIPT)
