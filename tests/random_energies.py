"""Random integrands. The numbers are Constants, so that energies of one shape share their compiled kernels."""

import firedrake as fd
from hypothesis import strategies as st


def square(a):
    return fd.inner(a, a)


SCALAR_TERMS = {
    "well": lambda u, a: (u**2 - a) ** 2,
    "cubic": lambda u, a: a * u**3 + u**4,
    "sextic": lambda u, a: u**6 - 2 * a * u**4 + u**2,
    "waves": lambda u, a: fd.cos(3 * u + a) + fd.sin(u) * a,
    "exponential": lambda u, a: fd.exp(a * u) - fd.cosh(u) / 4,
    "hyperbolic": lambda u, a: fd.tanh(2 * u - a) + fd.atan(u) * fd.sinh(u / 2),
    "quotient": lambda u, a: (u - a) ** 2 / (1 + u**2),
    "logarithm": lambda u, a: fd.ln(1 + (u - a) ** 2) - fd.ln(4 + u),
    "kinks": lambda u, a: abs(abs(u) - a) + fd.max_value(u - a, 0) ** 2,
    "real power": lambda u, a: (1 + u**2) ** 1.25 - a * fd.sqrt(1 + u**2),
    "slope": lambda u, a: fd.sqrt(1 + square(fd.grad(u))) + a * (u**2 - 1) ** 2,
    "quasilinear": lambda u, a: (2 + a * fd.sin(u)) * square(fd.grad(u)) / 50 + u**4,
}
VECTOR_TERMS = {
    "radial well": lambda u, a: (square(u) - a) ** 2,
    "radial sextic": lambda u, a: square(u) ** 3 - 2 * a * square(u) ** 2,
    "anisotropic": lambda u, a: u[0] ** 4 + u[1] ** 4 + a * u[0] ** 2 * u[1] ** 2 + u[0] * u[1] ** 2 - square(u),
    "ridge": lambda u, a: fd.exp(u[0] * u[1] / 4) + fd.cos(a * u[0] + u[1]),
    "tangled": lambda u, a: fd.sin(u[0]) * fd.cos(a * u[1]) + square(u) ** 2 / 9,
}
TERMS = SCALAR_TERMS | VECTOR_TERMS
SEEDS = st.integers(0, 2**32 - 1)
BOUNDS = st.sampled_from([None, 1.5, (-0.5, 2.0), (0.25, None), (None, 1.0), 100.0])


def energy(name, generator, cells=4):
    """A form on an interval, and its unknown. The term's weight varies in space, and at times changes its sign."""
    mesh = fd.UnitIntervalMesh(cells)
    V = fd.FunctionSpace(mesh, "CG", 1) if name in SCALAR_TERMS else fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
    u, (x,) = fd.Function(V), fd.SpatialCoordinate(mesh)
    stiffness, tilt, fading = (
        10 ** generator.uniform(-2.5, 0),
        generator.normal(0, 0.3),
        generator.choice([0, 0.5, 1.3]),
    )
    term = (1 - fd.Constant(fading) * x) * TERMS[name](u, fd.Constant(generator.uniform(0.2, 1.8)))
    first = u[0] if u.ufl_shape else u
    return (fd.Constant(stiffness) * square(fd.grad(u)) + term + fd.Constant(tilt) * first) * fd.dx(degree=4), u


def sampling_box(bounds, reach=3.5):
    """A finite part of the bounds."""
    low, high = bounds if isinstance(bounds, tuple) else (None, None) if bounds is None else (-bounds, bounds)
    return max(-reach, -reach if low is None else low), min(reach, reach if high is None else high)
