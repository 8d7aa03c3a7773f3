"""Strengthening a relaxation until its gap closes."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import multistart, swift_hohenberg_1d, swift_hohenberg_2d, two_well
from spaces import CASES

import fe_sos
from fe_sos.minimization._lower._strengthening import HIGHEST_ORDER, Step, stronger
from fe_sos.moments import Measure, Relaxation, tighten


def test_certify_closes_the_gap_of_the_lowest_order():
    plain = fe_sos.minimize(*swift_hohenberg_1d(1 / 2, 8), bounds=4)
    reference = fe_sos.minimize(*swift_hohenberg_1d(1 / 2, 8), bounds=3, order=3)
    result = fe_sos.certify(*swift_hohenberg_1d(1 / 2, 8), bounds=4)
    assert not plain.certified and reference.certified and result.certified and not result.bounds_active
    assert plain.lower_bound < result.lower_bound <= reference.upper_bound == pytest.approx(result.upper_bound)
    assert "Narrowed the bounds" in str(result) and "Order 3" in str(result)


def test_a_time_limit_leaves_a_true_bracket():
    result = fe_sos.certify(*two_well(10), bounds=10, time_limit=1e-3)
    assert result.status == "time limit" and -np.inf < result.lower_bound <= 1.013559 <= result.upper_bound + 1e-6
    with pytest.raises(fe_sos.InputError, match="time_limit"):
        fe_sos.certify(*two_well(3), bounds=3, time_limit=0)


@pytest.mark.parametrize("name", ["cg1_interval", "cg1_triangle", "periodic_interval", "mixed_interval"])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**16), iterations=st.integers(2, 12))
def test_tightening_never_removes_a_multistarts_best_point(name, seed, iterations):
    J, u, bcs = CASES[name](seed)
    best, point = multistart(J, u, bcs, -3, 3, starts=2, seed=seed, iterations=3 * iterations)
    with u.dat.vec_wo as vector:
        vector.array[:] = point
    problem = fe_sos.MinimizationProblem(J, u, bcs, bounds=3)
    instance = problem._instance("element")
    z = instance.scaling.to_unit(problem._dofs.read(u))
    relaxation = Relaxation(instance.program, instance.cliques, 2)
    solution = fe_sos.sdp.solve(relaxation.sdp, solver_parameters={"max_iterations": iterations})
    low, high = tighten(relaxation, solution.grams, solution.multipliers, best + 1e-12)
    assert (low <= z).all() and (z <= high).all()
    assert iterations < 10 or (high - low).mean() < 2
    assert fe_sos.certify(J, u, bcs, bounds=3, time_limit=5).lower_bound <= best


@pytest.mark.slow
@pytest.mark.parametrize(("h", "minimum", "seconds"), [(1 / 4, -35.322436, 600), (1 / 8, -35.322790, 3600)])
def test_swift_hohenberg_on_the_papers_finest_meshes(h, minimum, seconds):
    result = fe_sos.certify(*swift_hohenberg_1d(h), bounds=2 / h, time_limit=seconds)
    assert result.certified and result.upper_bound == pytest.approx(minimum, abs=2e-6)


def test_a_narrowed_box_inside_balls_still_has_an_interior_start():
    problem = fe_sos.MinimizationProblem(*two_well(4), bounds=fe_sos.Ball(1.0))
    limit = np.full(problem._dofs.size, 0.99)
    instance = problem._instance("element", (-limit, limit))
    sdp = Relaxation(instance.program, instance.cliques, 2).sdp
    assert min(np.linalg.eigvalsh(family.matrices(block, sdp.interior)).min() for family, block in sdp.blocks()) > 0


def test_a_step_that_is_too_dear_gives_way_to_pairs_of_cliques():
    problem = fe_sos.MinimizationProblem(*swift_hohenberg_1d(1 / 2, 8), bounds=4)
    instance = problem._instance("element")

    def solved(step):
        relaxation = Relaxation(instance.program, step.cliques, step.orders)
        solution = fe_sos.sdp.solve(relaxation.sdp)
        return Measure(relaxation, solution.y), solution.objective

    first = Step(instance.cliques, np.full(instance.cliques.shape[0], 2), "")
    measure, plain = solved(first)
    assert stronger(measure, np.inf, np.inf).description.startswith("Order 3")
    assert stronger(measure, first.work, np.inf) is None and stronger(measure, np.inf, first.work) is None
    for limits in ((6 * first.work, np.inf), (np.inf, 8 * first.work)):
        step = stronger(measure, *limits)
        assert "pairs" in step.description and first.work < step.work < min(limits)
    assert plain + 0.01 < solved(step)[1] <= fe_sos.minimize(problem.J, problem.u, problem.bcs, 4).upper_bound


def test_patches_are_taken_only_with_plenty_of_time():
    instance = fe_sos.MinimizationProblem(*two_well(5, wells=(-1, 1)), bounds=2)._instance("element")
    relaxation = Relaxation(instance.program, instance.cliques, 2)
    measure = Measure(relaxation, relaxation.sdp.interior)
    relaxation.orders = np.full(len(relaxation.orders), HIGHEST_ORDER)  # leaves only wider cliques
    wide = stronger(measure, np.inf, np.inf)
    narrow = stronger(measure, 2 * wide.work, np.inf)
    assert "Patches" in wide.description and "pairs" in narrow.description and narrow.work <= wide.work


def test_after_a_refusal_for_memory_a_smaller_step_is_tried():
    plain = fe_sos.minimize(*swift_hohenberg_1d(1 / 2, 8), bounds=4)
    limit = {"memory_limit": 3 * plain.statistics["memory"]}
    result = fe_sos.certify(*swift_hohenberg_1d(1 / 2, 8), bounds=4, solver_parameters=limit)
    assert "not tried" in str(result) and "pairs of cliques" in str(result)
    assert plain.lower_bound < result.lower_bound <= plain.upper_bound


@pytest.mark.slow
def test_swift_hohenberg_on_400_triangles_closes_the_gap_of_order_two():
    options = {"bounds": fe_sos.Ball(4), "time_limit": 1800, "solver_parameters": {"threads": 2}}
    result = fe_sos.certify(*swift_hohenberg_2d(10), **options)
    assert result.certified and result.upper_bound == pytest.approx(-92.0463, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The minimizer touches")
def test_an_energy_that_is_even_about_the_middle_of_the_bounds():
    """On a ring of three cells, at most two can span the bounds."""
    u = fd.Function(fd.FunctionSpace(fd.PeriodicIntervalMesh(3, 1), "CG", 1))
    result = fe_sos.certify(-(u.dx(0) ** 2) * fd.dx, u, bounds=(1, 3), time_limit=10)
    assert any("Narrowed" in note for note in result.notes)
    assert result.lower_bound <= -24 and result.upper_bound == pytest.approx(-24)
    assert 1 <= u.dat.data_ro.min() and u.dat.data_ro.max() <= 3
