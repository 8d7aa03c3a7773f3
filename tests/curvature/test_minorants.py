"""Each minorant lies below its integrand, with Firedrake's own evaluation as the oracle."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_energies import BOUNDS, SEEDS, TERMS, energy, sampling_box, square

from fe_sos.curvature import Effort, NoMinorant, decompose
from fe_sos.forms import DofMap, read_bounds, sample
from fe_sos.minimization._statement._functionals import Statement

EFFORTS = st.builds(Effort, st.sampled_from([1e-9, 1e-5, 1e-1]), st.booleans(), st.sampled_from([False] * 3 + [True]))


def check_minorant(J, u, bounds, effort, generator, layers=1):
    dofs = DofMap(u)
    statement = Statement(J, dofs, read_bounds(bounds, dofs), [])
    (block,), box, guide = statement.energy.blocks(), statement.variables.box, None
    centre = generator.uniform(*sampling_box(bounds, 2), dofs.size)
    if layers > 1:
        columns = np.column_stack([centre, generator.normal(0, 0.5, (dofs.size, layers - 1))])
        guide = block.lifted(layers, columns, box, effort), columns.ravel()
    try:
        model = block.model(centre, box, effort, 4, guide)
    except NoMinorant:
        assert not isinstance(bounds, float) or bounds > 4  # all terms are finite on a small box
        return None
    rows, columns = block.pattern()
    for reach in [1e-4, 1e-2, 0.3, 1, 1, 3, 3, 10, 1e3]:
        x = np.clip(centre + reach * generator.normal(size=dofs.size), *box)
        step = (x - centre)[block.slots]
        below = (
            model.constant.value + np.sum(model.gradient * step) + np.sum(model.entries * step[rows] * step[columns])
        )
        below -= model.constant.error + np.sum(model.gradient_error * abs(step) + model.diagonal_error * step**2)
        dofs.write(x, u)
        value = fd.assemble(J)
        assert not below > value + 1e-12 * (1 + abs(value))
    dofs.write(centre, u)
    return fd.assemble(J) - model.constant.value


@pytest.mark.parametrize("name", TERMS)
@settings(max_examples=settings.default.max_examples // 5)
@given(SEEDS, BOUNDS, EFFORTS, st.sampled_from([1, 1, 2]), st.sampled_from([1, 1, 150]))
def test_minorants_lie_below(name, seed, bounds, effort, layers, cells):
    """On one cell no other can hide an error, and many cells share a table."""
    generator = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        check_minorant(*energy(name, generator, cells), bounds, effort, generator, layers)


@pytest.mark.parametrize("name", ["well", "sextic", "waves", "exponential", "quotient", "slope", "radial sextic"])
def test_minorants_touch(name):
    generator = np.random.default_rng(1)
    with np.errstate(all="ignore"):
        assert check_minorant(*energy(name, generator, 150), 3.0, Effort(1e-7), generator) < 2e-7


def pieces(J, u):
    (samples,) = sample(J, DofMap(u))
    return [piece.kind for piece in decompose(samples.integrand, samples.numbers).pieces]


def test_the_spelling_does_not_matter():
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1))
    v = fd.variable(u)
    spellings = [
        (u + 1) ** 2 * (u - 2) ** 2,
        u**4.0 - 2 * u**3 - 3 * u**2.0 + 4 * u + 4,
        square(v * v - v - 2),
        fd.diff(v**5 / 5, v) - 2 * u ** fd.Constant(3),
    ]
    assert [pieces(spelling * fd.dx, u) for spelling in spellings] == [["well"]] * 4


def test_elastic_energies_become_squares():
    u = fd.Function(fd.VectorFunctionSpace(fd.UnitCubeMesh(1, 1, 1), "CG", 1))
    F = fd.Identity(3) + fd.grad(u)
    C = F.T * F
    for density in (fd.tr(C * C) + fd.tr(C) ** 2, square(fd.cofac(F))):
        assert set(pieces(density * fd.dx, u)) == {"square"}
