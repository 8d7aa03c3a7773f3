"""Equality rows on several ranks, against a closed form."""

SCRIPT = """
import numpy as np, pytest
from mpi4py import MPI
from fe_sos import sdp
from fe_sos._core import Sharing, Team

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
for stated, least in ((problem(), np.sum((ranks - ranks.mean()) ** 2)), (repeated, np.sum((ranks - 2) ** 2))):
    solution = sdp.solve(stated)
    assert solution.status is sdp.Status.SOLVED and solution.objective == pytest.approx(least, rel=1e-6)
    assert least - 1e-5 < sdp.proved_lower_bound(stated, solution.grams, solution.multipliers, 20) <= least
    assert least - 1e-5 < sdp.prove_lower_bound(stated, solution) <= least
assert sdp.solve(problem([[1, 0, 0]], [10])).status is sdp.Status.INFEASIBLE
"""


def test_rows_on_shared_variables_may_repeat_those_of_other_ranks(mpi):
    mpi(3, SCRIPT)
