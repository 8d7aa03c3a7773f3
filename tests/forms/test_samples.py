"""Samples add up to what Firedrake assembles, for every kind of element, mesh, measure and integrand."""

import firedrake as fd
import numpy as np
import pytest
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake import Constant, DirichletBC, Function, FunctionSpace, ds, dx, grad, inner
from sampled import ELEMENTS, assert_equals_assemble, integrand_values, randomize
from spaces import CASES

from fe_sos import InputError
from fe_sos.forms import READ_ERROR, DofMap, sample
from fe_sos.forms._discrete import _tabulation
from fe_sos.forms._discrete._compression import Compressor


@pytest.fixture
def u():
    return Function(FunctionSpace(fd.UnitSquareMesh(3, 2), "CG", 1))


@pytest.mark.parametrize("name", CASES)
def test_polynomial_cases(name):
    assert_equals_assemble(*CASES[name](1))


_QUICK = ("RT", "Morley", "interior penalty", "restricted", "sphere")


@pytest.mark.parametrize("name", [n if n in _QUICK else pytest.param(n, marks=pytest.mark.slow) for n in ELEMENTS])
def test_elements(name):
    assert_equals_assemble(*ELEMENTS[name]())


@pytest.mark.parametrize(
    "names",
    [
        ["RT", "restricted", "hermite_clamped", "periodic_cell"],
        pytest.param([*ELEMENTS, *CASES], marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_two_ranks(mpi, names):
    script = """
        import sys
        from sampled import ELEMENTS, assert_equals_assemble
        from spaces import CASES

        for name in sys.argv[1:]:
            assert_equals_assemble(*(ELEMENTS[name]() if name in ELEMENTS else CASES[name](1)))
    """
    mpi(2, script, *names, timeout=1800)


@pytest.mark.slow
def test_ghosts(mpi):
    script = """
        import numpy as np
        import pytest
        from firedrake import *
        from fe_sos import InputError, Zero
        from fe_sos.forms import DofMap, ElementEnergy, dofs_for, sample
        from sampled import assert_equals_assemble

        for cells in (2, 9):  # with two, a rank has none
            u = Function(FunctionSpace(UnitIntervalMesh(cells), "DG", 1))
            J = u**4 * dx + jump(u) ** 2 * dS
            dofs, _ = assert_equals_assemble(J, u)
            distinct, holders = np.unique(np.concatenate(dofs.team.gather(dofs.global_ids)), return_counts=True)
            assert holders.max() > 1 and dofs.sharing.total(np.ones(dofs.size)) == len(distinct) == 2 * cells
            assert np.array_equal(dofs.sharing.accumulate(np.ones(dofs.size)), holders[dofs.global_ids])
        assert dofs_for(u**2 * dx, u, None, [Zero(jump(u) * dS)]).ghosts
        with pytest.raises(InputError, match="ghost cells"):
            sample(J, DofMap(u))
        with pytest.raises(InputError, match="ghost cells"):
            ElementEnergy(J, u, DofMap(u))
        u.interpolate(sin(5 * SpatialCoordinate(u.function_space().mesh())[0]) + 0.1 * dofs.team.rank)
        assert ElementEnergy(J, u, dofs).value(dofs.read(u))[0] == pytest.approx(assemble(J))
        with pytest.raises(InputError, match="differs between the ranks"):
            sample(Constant(dofs.team.rank) * u**2 * dx, dofs)
    """
    mpi(3, script)


def test_functions_and_powers(u):
    names = "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf".split()
    v, x = fd.variable(u / 2), fd.SpatialCoordinate(u.function_space().mesh())[0]
    F = fd.Identity(2) + fd.outer(grad(u), grad(u))
    terms = [getattr(fd, name)(v) for name in names] + [abs(u - 0.5), fd.sign(u - 0.5), fd.diff(fd.ln(v) ** 2, v)]
    terms += [u**2.5, u**-2, u ** Constant(3), 2**u, u**u, u**x, x / (1 + u), fd.min_value(u, x), fd.max_value(u, 0.5)]
    terms += [fd.ln(fd.det(F)), fd.inv(F)[0, 1], fd.tr(fd.cofac(F)), abs(grad(u))[1]]
    _, (samples,) = assert_equals_assemble(sum((1 + i / 7) * t for i, t in enumerate(terms)) * dx(degree=2), u)
    assert not samples.integrand.is_polynomial


def test_conditions_at_equality():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(3), "DG", 0))
    dofs, x = DofMap(u), np.array([-1.0, 0.0, 1.0])
    conditions = [compare(u, 0) for compare in (fd.lt, fd.le, fd.gt, fd.ge, fd.eq, fd.ne)]
    conditions += [fd.And(u >= 0, fd.Not(u > 0.5)), fd.Or(u < 0, Constant(1) > 2), fd.Or(fd.eq(1, u), u <= -1)]
    dofs.write(x, u)
    value = sum(fd.conditional(condition, 2**i, 0) for i, condition in enumerate(conditions))
    (samples,) = sample(value * dx, dofs)
    expected = dofs.read(Function(u.function_space()).interpolate(value))
    assert np.array_equal(integrand_values(samples, x)[0], expected[samples.slots[0]])


def test_texts():
    w = Function(fd.VectorFunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1))
    (samples,) = sample((fd.ln(1 - w[1]) + w[0].dx(1) ** 2.5) * dx(degree=1), DofMap(w))
    assert sorted(samples.integrand.jet_names) == ["u[0].dx(1)", "u[1]"]
    assert sorted(samples.integrand.texts.values()) == ["ln(1 - u[1])", "u[0].dx(1)**2.5"]


def test_numbers_are_exact_and_current(u):
    mesh = u.function_space().mesh()
    a, r = Constant(2), Function(FunctionSpace(mesh, "R", 0)).assign(3)
    J = (u**a + fd.ln(r - a) * u + fd.SpatialCoordinate(mesh)[0] * r * u**2) * dx(degree=2)
    dofs, (samples,) = assert_equals_assemble(J, u)
    assert sorted(samples.numbers.values())[:2] == [0, 2]
    r.assign(1)
    assert np.isnan(list(sample(J, dofs)[0].numbers.values())).sum() == 1


def test_data_on_interior_facets(u):
    mesh = u.function_space().mesh()
    x, r = fd.SpatialCoordinate(mesh)[0], Function(FunctionSpace(mesh, "R", 0)).assign(3)
    f = Function(FunctionSpace(mesh, "DG", 1) * FunctionSpace(mesh, "DG", 0))
    f.subfunctions[1].interpolate(1 + x)
    sizes = fd.CellVolume(mesh)("-") / fd.FacetArea(mesh)
    assert_equals_assemble((fd.exp(r * f[1])("-") * u + sizes * fd.jump(u.dx(0)) ** 2 + r("-") * u**3) * fd.dS, u)


def test_a_flat_cell_does_no_harm():
    mesh = fd.UnitIntervalMesh(3)
    mesh.coordinates.dat.data[:] = np.minimum(mesh.coordinates.dat.data_ro, 0.6)
    u = Function(FunctionSpace(mesh, "CG", 1))
    assert_equals_assemble(fd.ln(u + fd.SpatialCoordinate(mesh)[0]) * dx(degree=2), u)


def test_own_rule_with_zero_and_negative_weights(u):
    rule = QuadratureRule(PointSet([[0.0, 0.0], [0.2, 0.3], [0.5, 0.25]]), [0.0, -0.2, 0.7])
    rule.ufl_signature = repr(rule)
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    dofs, _ = assert_equals_assemble((fd.ln(u) + (1 + x) * u.dx(0) ** 2) * dx(scheme=rule), u)
    (samples,) = sample(u / (x + y) * dx(scheme=rule), dofs)
    assert np.isfinite(integrand_values(samples, randomize(dofs))).all()


def test_sharing_compression_and_slices(monkeypatch):
    monkeypatch.setattr(_tabulation, "_CHUNK", 1)
    mesh = fd.UnitSquareMesh(9, 8)
    V = fd.VectorFunctionSpace(mesh, "CG", 1)
    w, x = Function(V), fd.SpatialCoordinate(mesh)[0]
    J = (inner(grad(w), grad(w)) + fd.max_value(x, 0.9) * inner(w, w) ** 2) * dx(degree=4) + w[0] * ds(2)
    dofs, (samples, _) = assert_equals_assemble(J, w, DirichletBC(V.sub(1), x, 3))
    assert sorted({id(jet.basis): jet.basis.shape[1:] for jet in samples.jets}.values()) == [(1, 144), (1, 144), (6, 1)]
    assert len({jet.columns for jet in samples.jets}) == 2
    extended, part = randomize(dofs), samples[5:70]
    assert len({id(jet.basis) for jet in part.jets}) == 3
    assert np.array_equal(integrand_values(part, extended), integrand_values(samples, extended)[:, 5:70])


@pytest.mark.parametrize("odd", [1 + 2 * READ_ERROR, np.inf, np.nan, 0.0])
@pytest.mark.parametrize("place", [np.s_[0, 0, 0], np.s_[1, 2, 5], np.s_[0, :, 4], np.s_[1, 1, :]])
def test_compression_loses_nothing(odd, place):
    values, compressor = np.ones((2, 3, 6)), Compressor(2, 6)
    values[place] = odd
    for start in (0, 2, 4):
        compressor.add(start, values[..., start : start + 2])
    assert np.array_equal(np.broadcast_to(compressor.values, values.shape), values, equal_nan=True)


def test_a_jet_that_is_zero(u):
    assert_equals_assemble((fd.div(grad(u)) + u) ** 2 * dx, u)


def test_left_out_dofs_keep_their_values(u):
    w = Function(fd.RestrictedFunctionSpace(u.function_space(), [1]))
    w.dat.data[:] = 5
    dofs = DofMap(w)
    dofs.write(np.zeros(9), w)
    assert dofs.fixed_values().tolist() == [5] * 3 and fd.assemble(w * ds(1)) == pytest.approx(5)


def test_refused_meshes():
    line = fd.UnitIntervalMesh(2)
    with pytest.raises(InputError, match="periodic"):
        DofMap(Function(FunctionSpace(fd.ExtrudedMesh(line, 3, periodic=True), "CG", 1)))
    with pytest.raises(InputError, match="VertexOnlyMesh"):
        DofMap(Function(FunctionSpace(fd.VertexOnlyMesh(line, [[0.3]]), "DG", 0)))
