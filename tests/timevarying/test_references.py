"""The demos, and the reference optima that their brackets must hold."""

import runpy

import numpy as np
import pytest
from firedrake import Function, VectorFunctionSpace, as_matrix, as_vector, assemble, dot, dx
from timevarying.oracles import axis, demo, grid_maximum_flow, sample, spline

from fe_sos import PSD
from fe_sos.timevarying import maximize

TIMES = np.append(np.random.default_rng(0).random(5000), [0, 1])


def holds(result, value, rounding):
    return result.status == "solved" and result.lower_bound - rounding <= value <= result.upper_bound + rounding


def disc(degree, **options):
    mesh, t = axis([0, 1])
    x = Function(VectorFunctionSpace(mesh, "DG", degree, dim=2))
    objective = dot(as_vector([t, 1 - t]), x) * dx
    return maximize(objective, x, PSD(as_matrix([[1 + x[0], x[1]], [x[1], 1 - x[0]]])), **options), objective


def test_the_disc():
    result, objective = disc(12)
    assert holds(result, 0.5 + np.arcsinh(1) / np.sqrt(8), 0) and result.gap < 1e-4
    assert result.violation == 0 and not result.assumes_convergence
    assert assemble(objective) == pytest.approx(result.lower_bound, abs=1e-12)


def test_the_first_example_closes_with_refinement():
    result = demo("first_example").solve_example(4, tolerance=1e-4)
    assert holds(result, 0.92574, 5e-6) and result.gap <= 1e-4
    x = sample(result.trajectory, TIMES)
    assert np.hypot(*x).max() <= 1 + 1e-12 and (x[1] <= (1 - 1.6 * TIMES) ** 2 + 1e-12).all()
    lengths = np.diff(np.sort(result.trajectory.function_space().mesh().coordinates.dat.data_ro))
    assert lengths.max() >= 4 * lengths.min()


def test_the_bounds_improve_up_to_degree_60():
    results = [demo("first_example").solve_example(degree) for degree in (5, 10, 20, 40, 60)]
    assert all(holds(result, 0.92574, 5e-6) for result in results)
    assert (np.diff([result.lower_bound for result in results]) > 0).all()
    assert (np.diff([result.upper_bound for result in results]) < 0).all()
    assert results[2].lower_bound == pytest.approx(0.9149, abs=1e-4)
    assert np.hypot(*sample(results[-1].trajectory, TIMES)).max() <= 1 + 1e-11


@pytest.mark.slow
def test_the_bounds_improve_at_every_degree_up_to_60():
    results = [demo("first_example").solve_example(degree) for degree in range(61)]
    assert all(holds(result, 0.92574, 5e-6) for result in results)
    assert (np.diff([result.lower_bound for result in results]) > -1e-7).all()
    assert (np.diff([result.upper_bound for result in results]) < 1e-8).all()


def test_markowitz_at_the_papers_degree():
    result = demo("markowitz").pareto_curve(10)
    assert holds(result, 0.322197, 5e-7)
    assert result.lower_bound >= 0.3210 - 2e-4 and result.upper_bound <= 0.3232 + 2e-4


def test_markowitz_closes_with_refinement():
    result = demo("markowitz").pareto_curve(4, tolerance=1e-4)
    assert holds(result, 0.322197, 5e-7) and result.gap <= 1e-4
    x = sample(result.trajectory, TIMES)
    assert x.min() > -1e-8 and (np.einsum("it,ij,jt->t", x, demo("markowitz").COVARIANCE, x) <= TIMES + 1e-8).all()


def test_wireless_coverage():
    wireless = demo("wireless")
    result = wireless.coverage(8, 4)
    assert holds(result, 18.7886, 5e-5) and result.gap < 0.02
    times = TIMES[:300]
    power, rim = sample(result.trajectory.subfunctions[0], times), np.exp(2j * np.pi * np.arange(200) / 200)[:, None]
    for cx, cy in wireless.centres(times):
        for radius in (0.3, 0.7, 1.0):
            distances = [np.abs(cx + 1j * cy + radius * rim - complex(*place)) for place in wireless.TRANSMITTERS]
            assert sum(c / d**2 for c, d in zip(power, distances, strict=True)).min() >= 1 - 1e-8


@pytest.mark.slow
def test_maximum_flow_against_a_time_grid():
    network = demo("max_flow")
    result = network.maximum_flow(4, 3, tolerance=1e-4)
    coarse, fine = grid_maximum_flow(network, 250), grid_maximum_flow(network, 1000)
    assert abs(fine - coarse) < 1e-5 and holds(result, fine, abs(fine - coarse)) and result.gap <= 1e-4
    flow = spline(result.trajectory)
    values, supplied = flow(TIMES).T, network.outflow(flow.antiderivative()(TIMES).T, 0)
    assert values.min() > -1e-8 and (values <= np.array(network.capacities(TIMES)) + 1e-8).all()
    assert max(np.abs(network.outflow(values, node)).max() for node in range(1, 5)) < 1e-11
    assert np.abs(flow.derivative()(TIMES)[:, network.SLOW_PIPES]).max() <= network.RATE_LIMIT + 1e-8
    assert -1e-8 < (TIMES**2 - supplied).min()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["first_example", "markowitz", "max_flow", "wireless"])
def test_each_demo_saves_its_plot(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    runpy.run_path(demo(name).__file__, run_name="__main__")
    assert (tmp_path / "output" / f"timevarying_{name}.png").stat().st_size > 5000
