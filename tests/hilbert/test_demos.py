"""The demos' numbers, against quadrature and time stepping, and the benchmark's table."""

import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hilbert import oracles
from scipy.optimize import minimize

from fe_sos.hilbert import PointwiseBounds

matplotlib.use("Agg")
ROOT = Path(__file__).parents[2]


def run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    result = runpy.run_path(str(ROOT / "demos" / f"{name}.py"))["result"]
    assert (folder / "output" / f"{name}.png").stat().st_size > 5000
    assert result.status == "solved"
    oracles.assert_member(result.x, PointwiseBounds(-1, 1))
    return result


def test_case_study(tmp_path, monkeypatch):
    result = run("hilbert_case_study", tmp_path, monkeypatch)
    assert result.lower_bound <= -0.02290837 <= result.upper_bound and result.gap <= 1e-5
    assert 0 <= result.upper_bound - oracles.case_study().value(result.x) < 5e-8
    assert result.x.edges == pytest.approx([0, 1.15122, 4.14680, 7.66922, 10], abs=1e-3)
    assert result.boxes < 100 and result.lifts <= 10


def pendulum_costs(levels):
    """Classical Runge-Kutta for rows of torques, each constant on equal steps."""
    y, h = np.zeros((2, len(levels))), 1.5 / levels.shape[1]

    def slope(y, u):
        return np.array([y[1], u - np.sin(y[0])])

    for u in levels.T:
        k1 = slope(y, u)
        k2 = slope(y + h / 2 * k1, u)
        k3 = slope(y + h / 2 * k2, u)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3, u))
    return y[0] - y[1] / 2


@pytest.mark.slow
def test_pendulum_against_a_multistart(tmp_path, monkeypatch):
    def cost_and_gradient(u):
        costs = pendulum_costs(np.vstack([u, u + 1e-6 * np.eye(len(u))]))
        return 100 * costs[0], 100 * (costs[1:] - costs[0]) / 1e-6

    starts = np.random.default_rng(0).uniform(-1, 1, (4, 60))
    found = min(minimize(cost_and_gradient, u, jac=True, bounds=[(-1, 1)] * 60).fun for u in starts) / 100
    result = run("hilbert_pendulum", tmp_path, monkeypatch)
    assert result.lower_bound <= found and result.gap <= 1e-2
    assert result.upper_bound == pytest.approx(found, abs=2e-4)
    final = oracles.final_state(lambda q, v: [v, -np.sin(q)], [0, 1], [0, 0], result.x)
    assert 0 <= result.upper_bound - final @ [1, -0.5] < 1e-5


@pytest.mark.slow
def test_benchmark_prints_a_table(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["hilbert.py", "--quick"])
    runpy.run_path(str(ROOT / "benchmarks" / "hilbert.py"), run_name="__main__")
    assert capsys.readouterr().out.count("| box limit |") >= 3
