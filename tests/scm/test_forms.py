"""Forms, spaces and boundary conditions, against the dense matrix that Firedrake assembles from the unsplit form."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import conditional, dot, ds, dx, grad, inner
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from fe_sos.scm import ParametricLMI, RankOne, load

mesh = fd.UnitSquareMesh(4, 4)
V = fd.FunctionSpace(mesh, "CG", 1)
u, v, (s, t) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
mass, stiffness = u * v * dx, inner(grad(u), grad(v)) * dx
mu, wind, x, y = fd.Constant(0.0), fd.Constant([0.0, 0.0]), fd.Constant(0.0), fd.Constant(0.0)


def dense(form):
    return sparse.csr_array(fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()[::-1]).toarray()


def lowest(matrix, norm, fixed=()):
    free = np.ix_(*[np.setdiff1d(np.arange(len(norm)), fixed)] * 2)
    return linalg.eigvalsh((matrix + matrix.T)[free] / 2, norm[free])[0]


def assert_holds(answer, truth):
    assert answer.lower_bound - 1e-12 <= truth <= answer.upper_bound + 1e-12
    assert answer.status == "solved"


w = fd.Function(V)
FORMS = {
    "functions": (fd.exp(mu) + s) * inner(grad(u), grad(v)) * dx + fd.sin(3 * s) / (1 + mu**2) * u * v * dx,
    "nonsymmetric": stiffness + dot(wind, grad(u)) * v * dx + fd.sqrt(dot(wind, wind)) * u * v * ds(1),
    "tensor": dot(fd.as_matrix([[2, mu * t], [0, 1 + wind[1] ** 2]]) * grad(u), grad(v)) * dx - mass,
    "conditional": conditional(s < 0.5, mu, -fd.Constant(2.0)) * u * v * dx + conditional(mu > 0, s, mu) * u * v * ds,
    "derivative": fd.derivative(fd.derivative(((w.dx(0) - mu * w) ** 2 + (mu + s) ** 2 * w**2) * dx, w), w),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_split_form_is_the_form(name, tmp_path):
    points = np.array([[0.7, 3.0, -1.0], [-1.5, 0.5, 2.0]])
    lmi = ParametricLMI([FORMS[name]], mass, parameters=[mu, wind])
    lmi.reduce(None, points).save(tmp_path / "model.npz")
    for point in points:
        mu.assign(point[0])
        wind.assign(point[1:])
        truth = lowest(dense(FORMS[name]), dense(mass))
        assert_holds(lmi.minimize(), truth)
        assert_holds(load(tmp_path / "model.npz").solve(point), truth)


@given(st.integers(-80, 80), st.integers(-9, 9), st.sampled_from([None, 1, (2, 3), "on_boundary"]))
def test_boundary_conditions_leave_no_spurious_eigenvalue(reaction, speed, side):
    bc = None if side is None else fd.DirichletBC(V, 1.0, side)
    form = stiffness + mu * mass + wind[0] * u.dx(0) * v * dx
    answer = ParametricLMI(form, mass, [mu, wind], bcs=bc).minimize(None, [reaction, speed, 0], absolute_tolerance=1e-8)
    mu.assign(reaction)
    wind.assign([speed, 0])
    assert_holds(answer, lowest(dense(form), dense(mass), [] if bc is None else bc.nodes))
    assert bc is None or not answer.mode.dat.data_ro[bc.nodes].any()
    assert fd.norm(answer.mode) == pytest.approx(1)


@pytest.mark.parametrize("side", [None, "on_boundary"])
def test_two_variables_in_one_form(side):
    bc = None if side is None else fd.DirichletBC(V, 0, side)
    form = stiffness + (x * s + y * (1 - s) - mu) * u * v * dx
    answer = ParametricLMI([form], mass, [mu], [x, y], bc).minimize(x + y, [40.0])
    fixed = [] if bc is None else bc.nodes
    mu.assign(40.0)
    assert lowest(dense(form), dense(mass), fixed) > 0 and [float(x), float(y)] == answer.x.tolist()
    # A half turn maps the mesh to itself and swaps x and y, so by convexity x = y is optimal.
    assert_holds(answer, 2 * (40 - lowest(dense(stiffness), dense(mass), fixed)))


def test_mixed_space_with_a_condition_on_one_component():
    W = fd.VectorFunctionSpace(mesh, "CG", 1) * V
    (p, q), (P, Q) = fd.TrialFunctions(W), fd.TestFunctions(W)
    form = (inner(grad(p), grad(P)) + inner(grad(q), grad(Q)) + mu * fd.div(p) * Q) * dx
    norm = (inner(p, P) + q * Q) * dx
    bcs = [fd.DirichletBC(W.sub(0).sub(1), 0, "on_boundary"), fd.DirichletBC(W.sub(1), 0, 1)]
    lmi = ParametricLMI([form], norm, [mu], bcs=bcs)
    fixed = np.concatenate([2 * bcs[0].nodes + 1, 2 * V.dim() + bcs[1].nodes])
    mu.assign(9.0)
    assert lmi.size == W.dim() - len(fixed)
    assert_holds(lmi.minimize(), lowest(dense(form), dense(norm), fixed))


def test_every_kind_of_operator_in_one_problem():
    load_vector, bc = fd.assemble(v * dx), fd.DirichletBC(V, 0, 1)
    l, m = load_vector.dat.data_ro, fd.assemble(s * v * dx).dat.data_ro
    with load_vector.dat.vec_ro as vector:
        terms = [fd.assemble(stiffness), (mu**2, fd.assemble(mass).petscmat), (2, sparse.coo_matrix(dense(mass)))]
        terms += [(mu, mu * mass), (-9, RankOne(load_vector)), (mu, RankOne(vector)), RankOne((1 + mu * s) * v * dx)]
        answer = ParametricLMI(terms, dense(mass), [mu], bcs=[bc]).minimize(None, [-3.0])
    matrix = dense(stiffness) + 20 * dense(mass) - 12 * np.outer(l, l) + np.outer(l - 3 * m, l - 3 * m)
    assert_holds(answer, lowest(matrix, dense(mass), bc.nodes))


def test_a_rank_one_term_of_a_large_problem_stays_sparse():
    size = 100_000  # 80 GB if it were dense
    l = np.full(size, size**-0.5)
    answer = ParametricLMI([sparse.eye_array(size), (-3, RankOne(l))], sparse.eye_array(size)).minimize()
    assert_holds(answer, -2.0)


def uneven(mesh, smooth=dx, rough=dx, space=None, weight=1):
    """Terms of different estimated degrees, of which the lower is sensitive to the quadrature."""
    space = fd.FunctionSpace(mesh, "CG", 1) if space is None else space
    u, v, s = fd.TrialFunction(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)[0]
    p, q = (fd.split(u)[0], fd.split(v)[0]) if len(space) > 1 else (u, v)
    form = weight * fd.exp(s) * p * q * smooth - mu * conditional(s < 0.4, 30, 0) * inner(u, v) * rough
    return form, inner(u, v) * dx


@pytest.mark.parametrize(
    "problem",
    [
        lambda: uneven(fd.UnitSquareMesh(3, 3, quadrilateral=True)),
        lambda: uneven(mesh, *[dx(scheme="default")] * 2),
        lambda: uneven(mesh, *[dx(metadata={"max_quadrature_degree": 2})] * 2),
        lambda: uneven(mesh, ds, ds(3)),
        lambda: uneven(mesh, ds(3), ds),
        lambda: uneven(mesh, space=V * V),
        lambda: uneven(mesh, weight=fd.Function(fd.FunctionSpace(mesh, "CG", 1, variant="iso")).assign(1)),
    ],
    ids=["quadrilaterals", "scheme", "capped", "subdomain", "rest", "mixed", "macroelement"],
)
def test_the_parts_get_the_quadrature_of_the_whole_form(problem):
    form, norm = problem()
    mu.assign(1.0)
    assert_holds(ParametricLMI([form], norm, [mu]).minimize(), lowest(dense(form), dense(norm)))


def test_a_coefficient_of_a_tensor_variable():
    strain = fd.Constant([[1.0, 2.0], [3.0, 5.0]])
    coefficient = fd.tr(fd.variable(strain)) + dot(*[fd.variable(wind)] * 2)
    lmi = ParametricLMI([coefficient * mass], mass, [wind])
    assert_holds(lmi.minimize(None, [1.0, 2.0]), 6 + 5)


def test_a_fixed_constant_in_the_objective_is_read_by_each_solve():
    price, lmi = fd.Constant(1.0), ParametricLMI([(x - 1) * mass], mass, variables=[x])
    for value in (1.0, 2.0):
        assert_holds(lmi.minimize(price.assign(value) * x), value)
