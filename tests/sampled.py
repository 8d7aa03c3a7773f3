"""Samples evaluated in plain NumPy, to compare with Firedrake, and energies on the less usual elements."""

import firedrake as fd
import numpy as np
from firedrake import Function, FunctionSpace, assemble, dS, ds, dx, grad, inner
from scipy.special import erf

from fe_sos.forms import dofs_for, sample

_FUNCTIONS = {"ln": np.log, "erf": erf, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATIONS = {
    "sum": lambda *terms: sum(terms),
    "product": np.multiply,
    "quotient": np.divide,
    "raise": np.power,
    "maximum": np.maximum,
    "select": lambda holds, a, b: np.where(holds > 0, a, b),
    "choose": lambda d, a, b: np.where(d > 0, a, b),
}


def integrand_values(samples, extended):
    """As (points, entities)."""
    results = []
    for operation, operands, value in samples.integrand.steps:
        operands = [results[operand] for operand in operands]
        with np.errstate(all="ignore"):
            if operation == "number":
                results.append(value)
            elif operation == "datum":
                results.append((samples.numbers | samples.data)[value])
            elif operation == "jet":
                columns, basis = samples.jets[value]
                results.append((basis * extended[samples.slots[list(columns)]][:, None]).sum(axis=0))
            elif operation == "power":
                results.append(operands[0] ** value)
            elif operation == "function":
                results.append((_FUNCTIONS.get(value) or getattr(np, value))(*operands))
            else:
                results.append(_OPERATIONS[operation](*operands))
    return np.broadcast_to(results[samples.integrand.result], samples.weights.shape)


def randomize(dofs, low=0.1, high=1.0):
    """Write the same random values into u on any number of ranks, and return them with the fixed ones."""
    x = np.random.default_rng(0).uniform(low, high, int(dofs.team.max(dofs.ids.max(initial=0))) + 1)[dofs.global_ids]
    dofs.write(x, dofs.u)
    return np.concatenate([x, dofs.fixed_values()])


def assert_equals_assemble(J, u, bcs=None):
    dofs = dofs_for(J, u, bcs)
    extended, parts = randomize(dofs), sample(J, dofs)
    assert len(set(dofs.team.gather(repr([part.numbers for part in parts])))) == 1
    assert all(((part.slots >= 0) & (part.slots < len(extended))).all() for part in parts)
    terms = [part.weights * integrand_values(part, extended) for part in parts]
    total, size = dofs.team.sum(np.sum([[term.sum(), np.abs(term).sum()] for term in terms], axis=0))
    expected = assemble(J)
    assert abs(total - expected) <= 1e-11 * size, (total, expected)
    return dofs, parts


def _bent(mesh, degree=1):
    x = fd.SpatialCoordinate(mesh)
    moved = fd.as_vector([x[i] * (1 + 0.2 * x[(i + 1) % len(x)]) for i in range(len(x))])
    return fd.Mesh(Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(moved))


def _square(**options):
    return _bent(fd.UnitSquareMesh(3, 2, **options))


def _cube(**options):
    return _bent(fd.UnitCubeMesh(2, 1, 1, **options))


def _sphere():
    mesh = fd.UnitIcosahedralSphereMesh(0, degree=2)
    mesh.init_cell_orientations(fd.SpatialCoordinate(mesh))
    return mesh


def _lopsided(u, x):
    """No symmetry hides a mix-up of components."""
    return sum((1 + n + x) * (u[i] if i else u) for n, i in enumerate(np.ndindex(u.ufl_shape)))


def _energy(V, order=1, bcs=None):
    u, mesh = Function(V), V.subspaces[0].mesh()
    x, n = fd.SpatialCoordinate(mesh)[0], fd.FacetNormal(mesh)[0]
    value, slope = _lopsided(u, x), _lopsided([u, grad(u), grad(grad(u))][order], x)
    J = (value**3 + slope**2) * dx(degree=3)
    for outer in (
        (fd.ds_b, fd.ds_t, fd.ds_v(1))
        if mesh.extruded
        else (ds,) * (mesh.geometric_dimension == mesh.topological_dimension)
    ):
        J += (value * slope + n * value**2) * outer(degree=2)
    for between in (fd.dS_h, fd.dS_v) if mesh.extruded else (dS,):
        J += (value("+") * slope("-") * n("-") + fd.jump(value) ** 2) * between(degree=2)
    return J, u, bcs


def _on(mesh, *element, order=1, space=FunctionSpace, **options):
    return lambda: _energy(space(mesh(), *element, **options), order)


def _mini():
    mesh = _square()
    enriched = fd.FiniteElement("CG", "triangle", 1) + fd.FiniteElement("B", "triangle", 3)
    V = fd.VectorFunctionSpace(mesh, enriched) * FunctionSpace(mesh, "CG", 1)
    return _energy(V, bcs=fd.DirichletBC(V.sub(0).sub(1), 0.3, 1))


def _mixed():
    mesh = _square()
    V = (
        fd.TensorFunctionSpace(mesh, "DG", 1, symmetry=True)
        * FunctionSpace(mesh, "RT", 1)
        * FunctionSpace(mesh, "CR", 1)
    )
    return _energy(V, 0, fd.DirichletBC(V.sub(1), fd.Constant([1, 2]), 1))


def _restricted():
    V = fd.RestrictedFunctionSpace(fd.VectorFunctionSpace(_square(), "CG", 2), [1, 3])
    return _energy(V, bcs=fd.DirichletBC(V, fd.Constant([1, 2]), 1))


def _quadrature_space():
    u = Function(FunctionSpace(_square(), "Quadrature", 2))
    return inner(u, u) ** 2 * dx, u, None


ELEMENTS = {
    **{name: _on(_square, name, degree) for name, degree in {"RT": 2, "BDM": 1, "N1curl": 2, "Bernstein": 3}.items()},
    **{
        name: _on(_square, name, degree, order=2)
        for name, degree in {"Hermite": 3, "Morley": 2, "Argyris": 5, "Bell": 5, "HCT": 3}.items()
    },
    "Regge": _on(_square, "Regge", 1, order=0),
    "vector RT": _on(_square, "RT", 1, order=0, space=fd.VectorFunctionSpace, dim=3),
    "Nedelec 3D": _on(_cube, "N1curl", 1),
    "CG3 3D": _on(_cube, "CG", 3),
    "interior penalty": _on(_square, "CG", 2, order=2),
    "interval": _on(lambda: _bent(fd.UnitIntervalMesh(4)), "CG", 5, order=2),
    "serendipity": _on(lambda: _square(quadrilateral=True), "S", 2),
    "RTCF": _on(lambda: _square(quadrilateral=True), "RTCF", 1),
    "hexahedra": _on(lambda: _cube(hexahedral=True), "CG", 2),
    "curved": _on(lambda: _bent(fd.UnitSquareMesh(2, 2), 2), "CG", 2, order=2),
    "sphere": _on(_sphere, "RT", 1, order=0),
    "prisms": _on(lambda: _bent(fd.ExtrudedMesh(fd.UnitSquareMesh(2, 1), 3)), "CG", 1, vfamily="DG", vdegree=1),
    "extruded line": _on(lambda: _bent(fd.ExtrudedMesh(fd.UnitIntervalMesh(3), 2)), "CG", 2),
    "extruded squares": _on(lambda: fd.ExtrudedMesh(_square(quadrilateral=True), 2), "CG", 1),
    "MINI": _mini,
    "mixed": _mixed,
    "restricted": _restricted,
    "quadrature space": _quadrature_space,
}
