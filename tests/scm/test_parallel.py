"""One rank against two."""

import json
import textwrap

import numpy as np

SCRIPT = """
    import json
    import numpy as np
    import pytest
    from firedrake import *
    from scipy import sparse
    from fe_sos import InputError
    from fe_sos.scm import ParametricLMI, RankOne, load

    mesh = UnitSquareMesh(8, 8)
    V = FunctionSpace(mesh, "CG", 1)
    u, v, (s, t) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
    mu, x = Constant(0.0), Constant(0.0)
    mass, stiffness = u * v * dx, inner(grad(u), grad(v)) * dx
    lmi = ParametricLMI([stiffness - mu * mass, (x, RankOne(s * v * dx))], mass, [mu], [x], DirichletBC(V, 0, 1))
    lmi.reduce(x, np.linspace(3, 9, 12), 1e-2).save("model.npz")
    answers = [lmi.minimize(x, [5.0]), *load("model.npz").solve([[3.0], [5.0], [9.0]])]

    W = VectorFunctionSpace(mesh, "CG", 1) * V
    (p, q), (P, Q) = TrialFunctions(W), TestFunctions(W)
    form = (inner(grad(p), grad(P)) + inner(grad(q), grad(Q)) + mu * div(p) * Q) * dx
    bcs = [DirichletBC(W.sub(0).sub(1), 0, "on_boundary"), DirichletBC(W.sub(1), 0, 1)]
    answers.append(ParametricLMI([form], (inner(p, P) + q * Q) * dx, [mu], bcs=bcs).minimize(None, [9.0]))
    for size in (1, 21):
        matrix = np.random.default_rng(0).standard_normal((size, size))
        answers.append(ParametricLMI([matrix, RankOne(matrix[0])], np.eye(size), comm=COMM_WORLD).minimize())

    refused = 0
    for attempt in (
        lambda: ParametricLMI([mass], stiffness),
        lambda: ParametricLMI([np.eye(4)], np.diag([1.0, 1, 1, -1]), comm=COMM_WORLD),
        lambda: lmi.minimize(x, [1.0] * (1 + COMM_WORLD.rank) if COMM_WORLD.size > 1 else []),
    ):
        try:
            attempt()
        except InputError:
            refused += 1
    if COMM_WORLD.size > 1:
        rank, one = COMM_WORLD.rank, np.eye(4)
        for term in (one * (1 + rank), sparse.eye_array(4, k=rank), RankOne(one[rank]), np.eye(4 + rank)):
            with pytest.raises(InputError, match="differ from those on rank 0.*bcast"):
                ParametricLMI([term], one, comm=COMM_WORLD)
        ParametricLMI([sparse.coo_array(one) if rank else one.astype(int)], one, comm=COMM_WORLD)
    stretched = FunctionSpace(RectangleMesh(8, 8, 2, 1), "CG", 1)
    with pytest.raises(InputError, match="another function space"):
        ParametricLMI([assemble(TrialFunction(stretched) * TestFunction(stretched) * dx)], mass)
    report = {"refused": refused, "brackets": [[each.lower_bound, each.upper_bound] for each in answers]}
    reports = COMM_WORLD.allgather(report)
    if COMM_WORLD.size > 1 and COMM_WORLD.rank == 0:
        print(json.dumps(reports))
"""


def test_the_same_brackets_on_one_and_two_ranks(mpi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(textwrap.dedent(SCRIPT), serial := {})
    first, second = json.loads(mpi(2, SCRIPT, timeout=100).splitlines()[-1])
    assert first == second and first["refused"] == serial["report"]["refused"] == 3
    one, two = np.array(serial["report"]["brackets"]), np.array(first["brackets"])
    tolerances = np.array([1e-6, 1e-2, 2e-2, 1e-2, 1e-6, 1e-6, 1e-6])[:, None]
    assert (abs(one - two) <= tolerances * abs(one)).all()
    assert (np.maximum(one[:, 0], two[:, 0]) <= np.minimum(one[:, 1], two[:, 1])).all()


EMPTY_RANK = """
    import numpy as np
    from firedrake import *
    from fe_sos import sdp
    from fe_sos._core import Sharing, Team
    from fe_sos.scm import ParametricLMI, RankOne

    mesh = UnitIntervalMesh(1)
    assert 0 in COMM_WORLD.allgather(mesh.cell_set.size)
    V = FunctionSpace(mesh, "CG", 12)
    u, v, mu, x = TrialFunction(V), TestFunction(V), Constant(0.0), Constant(0.0)
    mass, stiffness, bc = u * v * dx, u.dx(0) * v.dx(0) * dx, DirichletBC(V, 0, "on_boundary")
    lmi = ParametricLMI([stiffness - mu * mass, (x, RankOne(v * dx))], mass, [mu], [x], bc)
    gain = 20 / (1 - np.tan(5**0.5) / 5**0.5)
    for answer in (lmi.minimize(x, [20.0], tolerance=1e-4), lmi.reduce(x, [20.0]).solve([20.0])):
        assert answer.certified and abs(answer.upper_bound - gain) < 1e-3 * gain, answer
    assert lmi.minimize(-x, [20.0]).status == "unbounded"

    # The SDP's proofs gather a problem that the ranks share.
    team = Team(COMM_WORLD)
    sharing = Sharing.from_keys(team, np.arange(1), np.zeros((1, 1), int))

    def shared(cost, *rows):
        families = (sdp.dense_family([[0]], np.reshape(rows[team.rank], (2, 1, 1))),) if rows[team.rank] else ()
        return sdp.BlockSDP([cost], families, sharing=sharing)

    for problem in (shared(1.0, [-1, 1], [-2, 1]), shared(1.0, [-2, 1], None)):
        assert 2 - 1e-6 < sdp.prove_lower_bound(problem, sdp.solve(problem)) <= 2
    assert sdp.solve(shared(1.0, [-1, 1], [0, -1])).status == "infeasible"
    assert sdp.solve(shared(-1.0, [-1, 1], None)).status == "unbounded"
"""


def test_a_rank_without_cells(mpi):
    mpi(2, EMPTY_RANK, timeout=100)
