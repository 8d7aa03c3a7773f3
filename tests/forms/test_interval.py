"""UFL on an interval as polynomials, against Firedrake's own assembly."""

import firedrake as fd
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fe_sos import InputError
from fe_sos.forms import CONSTANT, Arithmetic, IntervalCells, Reader, Symbol, at


def reader_on(mesh, unknowns=(), refuse=lambda monomial: None):
    return Reader(Arithmetic(IntervalCells(mesh)), unknowns, refuse)


@pytest.fixture(scope="module")
def mesh():
    """Cells of different lengths on [-1, 2], all of them pointing left."""
    mesh = fd.UnitIntervalMesh(4)
    mesh.coordinates.dat.data[:] = 2 - 3 * mesh.coordinates.dat.data_ro**2
    return mesh


def test_data_integrate_as_firedrake_integrates_them(mesh):
    (t,), generator = fd.SpatialCoordinate(mesh), np.random.default_rng(0)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 3))
    g = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 2, shape=(2, 2), symmetry=True))
    for function in (f, g):
        function.dat.data[...] = generator.standard_normal(function.dat.data.shape)
    expression = (t * f).dx(0) * fd.det(g) + fd.conditional(t < 1.25, t**3, f) / fd.sqrt(fd.Constant(2)) + abs(t - 1.25)
    form = expression * fd.dx(degree=12) + t * f * fd.ds(1)
    cells = IntervalCells(mesh)
    inside, ends = reader_on(mesh).form(form)
    value = np.diff(cells.vertices) @ inside[()].series[:, 0] + ends[()].series[0, 0]
    assert value == pytest.approx(fd.assemble(form), rel=1e-12)


def test_a_condition_is_taken_literally_at_an_end(mesh):
    (t,), reader = fd.SpatialCoordinate(mesh), reader_on(mesh)
    _, ends = reader.form((fd.conditional(t > -1, 1, 10) + fd.conditional(fd.eq(t, 2), 100, 1000)) * fd.ds)
    assert_allclose(ends[()].series, 1111)
    assert_allclose(reader.components(at(fd.conditional(t < 2, 1, (t**3).dx(0)), 2))[0][()].series, 12)


def test_symbols_of_fields_constants_and_point_values(mesh):
    (t,), w, gamma = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "CG", 1)), fd.Constant(7)
    (terms,) = reader_on(mesh, [w, gamma]).components((gamma * w**2).dx(0) + at(t * w, 0.5))
    product, value = (Symbol(0, 0), Symbol(0, 0, 1), Symbol(1, 0, 0, CONSTANT)), (Symbol(0, 0, 0, 0.5),)
    assert terms.keys() == {product, value}
    assert_allclose(terms[product].series, 2)
    assert_allclose(terms[value].series, 0.5)
    assert at(fd.as_vector([w, t, 1]), 0).ufl_shape == (3,)


@pytest.mark.parametrize(("family", "degree"), [("DG", 0), ("CG", 2), ("DG", 60)])
def test_writing_undoes_reading(mesh, family, degree):
    cells, space = IntervalCells(mesh), fd.VectorFunctionSpace(mesh, family, degree, dim=2)
    source, target = fd.Function(space), fd.Function(space)
    source.dat.data[...] = np.random.default_rng(0).standard_normal(source.dat.data.shape)
    cells.write(target, cells.read(source))
    assert_allclose(target.dat.data_ro, source.dat.data_ro, atol=1e-12)


def test_refusals_name_the_term(mesh):
    (t,), w = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "CG", 1), name="w")
    reader = reader_on(mesh, [w], lambda monomial: "is not affine" if len(monomial) > 1 else None)
    for expression, message in [
        (w * w, "not affine"),
        (fd.sin(t) * w, r"sin\(.*not polynomial.*interpolate"),
        (fd.conditional(t < 0, w, 0), "changes inside a cell"),
        (at(w, 3), "outside the mesh"),
        (at(fd.conditional(t < 1.25, 0, w), 1.25), "jump"),
    ]:
        with pytest.raises(InputError, match=message):
            reader.components(expression)
