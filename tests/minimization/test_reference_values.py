"""The problems of Fantuzzi and Fuentes, against values computed by separate scripts."""

import firedrake as fd
import numpy as np
import pytest
from problems import swift_hohenberg_1d, swift_hohenberg_2d, two_well

import fe_sos


@pytest.mark.parametrize(("k", "minimum"), [(10, 1.013559), (20, 0.908468), (50, 0.881211)])
def test_two_well_is_certified(k, minimum):
    J, u, bc = two_well(k)
    result = fe_sos.minimize(J, u, bc, bounds=k, order=2)
    assert result.certified and result.status == "certified" and not result.bounds_active
    assert result.upper_bound == pytest.approx(minimum, abs=1e-6)
    assert result.upper_bound == fd.assemble(J)
    assert 0 <= result.gap <= 1e-5 * minimum
    assert np.abs(result.relaxed.dat.data_ro - u.dat.data_ro).max() < 0.01
    assert len(result.minimizers) == 1 and set(result.ranks) == {1} and result.flat


@pytest.mark.slow
def test_chordal_cliques_have_the_running_intersection_property_and_the_same_minimum():
    solver = fe_sos.MinimizationSolver(fe_sos.MinimizationProblem(*two_well(10), bounds=10), cliques="chordal")
    cliques = solver.problem._instance("chordal").cliques.tolil().rows
    for position in range(1, len(cliques)):
        overlap = set(cliques[position]) & set().union(*cliques[:position])
        assert any(overlap <= set(earlier) for earlier in cliques[:position])
    result = solver.solve()
    assert result.certified and result.upper_bound == pytest.approx(1.013559, abs=1e-6)


@pytest.mark.parametrize(
    ("h", "order", "bound", "exact"),
    [
        (4, 2, -4.91871, False),
        (4, 3, -4.89997, True),
        (2, 2, -25.14016, True),
        (2, 3, -25.14016, True),
        (1, 2, -35.27593, False),
        (1, 3, -35.23600, True),
        (1 / 2, 2, -37.62485, False),
        (1 / 2, 3, -35.31688, True),
    ],
)
@pytest.mark.filterwarnings("ignore:The minimizer touches")
def test_swift_hohenberg_1d(h, order, bound, exact):
    result = fe_sos.minimize(*swift_hohenberg_1d(h), bounds=2 / h, order=order)
    assert result.certified == exact
    assert result.lower_bound == pytest.approx(bound, rel=1.1e-5 if exact else 2e-6)
    if exact:
        assert result.upper_bound == pytest.approx(bound, abs=1e-5)
    else:
        assert result.status == "not certified" and result.gap > 1e-3


@pytest.mark.slow
def test_swift_hohenberg_2d():
    result = fe_sos.minimize(*swift_hohenberg_2d(5), bounds=fe_sos.Ball(4), order=2)
    assert result.certified and result.upper_bound == pytest.approx(-69.5432, abs=1e-4)


@pytest.mark.parametrize("symmetry", [True, False])
def test_symmetric_wells_give_both_minimizers(symmetry):
    J, u, bc = two_well(10, wells=(-1, 1))
    result = fe_sos.minimize(J, u, bc, bounds=2, symmetry=symmetry)
    assert result.certified and result.upper_bound == pytest.approx(0.487018, abs=1e-6)
    assert np.abs(result.relaxed.dat.data_ro).max() < 1e-3
    first, second = (minimizer.dat.data_ro for minimizer in result.minimizers)
    assert np.array_equal(first, u.dat.data_ro) and np.allclose(first, -second, atol=1e-8)
    assert max(result.ranks) == 2 and result.flat and not result.continuum


def test_refine_reaches_the_minimum_of_a_finer_mesh():
    J, u, bc = two_well(10)
    fe_sos.minimize(J, u, bc, bounds=10)
    fine = two_well(20)
    result = fe_sos.refine(*fine, start=u)
    assert result.status == "local minimum" and result.lower_bound == -np.inf and not result.certified
    assert result.upper_bound == fd.assemble(fine[0]) == pytest.approx(0.908468, abs=1e-6)
    boxed = fe_sos.refine(*fine, bounds=0.5)
    assert boxed.bounds_active and fine[1].dat.data_ro.min() == -0.5 and boxed.upper_bound > result.upper_bound
