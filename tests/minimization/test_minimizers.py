"""Several global minimizers."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Function, FunctionSpace, dx, grad, inner
from problems import swift_hohenberg_1d, two_well

import fe_sos


def values(result):
    return sorted(tuple(np.round(minimizer.dat.data_ro.mean(axis=0), 4).ravel()) for minimizer in result.minimizers)


def test_two_equal_wells_without_sign_symmetry():
    J, u, _ = two_well(4)
    result = fe_sos.minimize(J + u.function_space().mesh().coordinates[0] * dx, u, bounds=3)
    assert result.certified and values(result) == [(-1,), (2,)] and result.flat and not result.continuum


def test_three_wells():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    J = (1 + u.dx(0) ** 2 + ((u + 1) * (u - 0.2) * (u - 1)) ** 2) * dx
    result = fe_sos.minimize(J, u, bounds=2)
    assert result.certified and values(result) == [(-1,), (0.2,), (1,)] and set(result.ranks) == {3}


def test_independent_parts_combine_up_to_the_cap():
    u = Function(FunctionSpace(fd.UnitIntervalMesh(3), "DG", 0))
    J = (1 + (u + 1) ** 2 * (u - 2) ** 2) * dx
    result = fe_sos.minimize(J, u, bounds=3)
    assert len({tuple(np.round(minimizer.dat.data_ro, 6)) for minimizer in result.minimizers}) == 8
    capped = fe_sos.minimize(J, u, bounds=3, max_minimizers=3)
    assert len(capped.minimizers) == 3 and "may be more" in str(capped) and "may be more" not in str(result)


def test_a_continuum_is_reported():
    u = Function(fd.VectorFunctionSpace(fd.UnitIntervalMesh(3), "CG", 1, dim=2))
    result = fe_sos.minimize((inner(grad(u), grad(u)) + (inner(u, u) - 1) ** 2 + 1) * dx, u, bounds=2)
    assert result.certified and result.continuum and not result.flat and "continuum" in str(result)
    assert len(result.minimizers) > 1
    for minimizer in result.minimizers:
        assert np.linalg.norm(minimizer.dat.data_ro, axis=1) == pytest.approx(1)


def test_sign_symmetry_is_used_only_where_it_holds():
    def moments(wells, bounds, **options):
        problem = fe_sos.MinimizationProblem(*two_well(4, wells), bounds=bounds)
        return fe_sos.MinimizationSolver(problem, **options).relaxation().variable_count

    full = moments((-1, 1), 2, symmetry=False)
    assert moments((-1, 1), 2) < 0.7 * full
    assert moments((-1, 1), (-2, 3)) == moments((-1, 1 + 1e-9), 2) == full


def test_two_minimizers_of_a_stiff_energy_are_certified_far_below_the_default_gap():
    result = fe_sos.minimize(*swift_hohenberg_1d(1 / 2, 8), bounds=3, order=3, gap_tolerance=2e-7)
    assert result.certified and len(result.minimizers) == 2
