"""The numbers of the demos, and the benchmark's smallest run."""

import runpy
import sys
from pathlib import Path

import firedrake as fd
import matplotlib
import numpy as np
import pytest
from inequalities.oracle import FineMesh

from fe_sos.forms._interval._interval_mesh import IntervalCells

ROOT = Path(__file__).parents[2]
matplotlib.use("agg")


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        names = runpy.run_path(str(ROOT / "demos" / f"inequality_{name}.py"), run_name="__main__")
        assert (tmp_path / "output" / f"inequality_{name}.png").stat().st_size > 5000
        return names

    return run


@pytest.mark.slow
def test_shear_flow(demo):
    names = demo("shear_flow")
    coarse, fine = names["curves"].values()
    assert all(a.lower_bound <= b.upper_bound <= a.upper_bound for a, b in zip(coarse, fine, strict=True))
    assert float(names["xi"]) == 3 and names["least"].lower_bound == pytest.approx(139.76996, abs=1e-5)


@pytest.mark.slow
def test_lyapunov(demo):
    names = demo("lyapunov")
    assert round(names["energy"].upper_bound, 6) == 0.392571 and round(names["weighted"].upper_bound, 6) == 0.341216
    assert names["found"].feasible and (np.diff(names["histories"]["weighted by P"]) < 0).all()
    assert np.diff(names["histories"]["energy"]).max() > 0


def test_the_inner_set_lies_within_the_outer_one(demo):
    sets = demo("feasible_set")["sets"]
    for inside, _ in sets.values():
        for _, outside in sets.values():
            assert (inside.points @ outside.equations[:, :2].T + outside.equations[:, 2]).max() <= 0
    inside, outside = sets[16]
    assert 0.9 * outside.volume < inside.volume and outside.volume < sets[4][1].volume
    # The leading terms alone are semidefinite up to gamma_1 = 2, and the inner set gets there.
    assert inside.points[:, 0].max() == pytest.approx(2, abs=1e-6)


def test_marangoni(demo):
    names = demo("marangoni")
    assert round(names["result"].lower_bound, 4) == round(names["result"].upper_bound, 4) == 78.5488
    assert all(result.status == "solved" for result in names["curve"])


@pytest.mark.slow
def test_cavity(demo):
    names = demo("cavity")
    result, mode = names["result"], names["result"].critical_function
    assert result.certified and 100 < float(names["limit"]) == result.lower_bound
    # The critical perturbation's own quotient, with the flow interpolated by Firedrake.
    flow = fd.Function(mode.function_space()).interpolate(names["U"])
    gain = -fd.assemble(fd.inner(fd.grad(flow) * mode, mode) * fd.dx)
    assert result.lower_bound < fd.norm(fd.grad(mode)) ** 2 / gain < 1.0001 * result.upper_bound


@pytest.mark.slow
def test_background(demo):
    names = demo("background")
    results = names["results"]
    # The laminar profile serves up to half the energy stability limit, 82.65.
    assert results[40].lower_bound <= 1 <= results[40].upper_bound < 1 + 1e-6
    assert 1 < results[100].lower_bound < results[300].lower_bound
    assert all(0 <= result.gap < 1e-4 * result.upper_bound for result in results.values())

    mesh = FineMesh(0, 1, fields=2)
    shear = np.polynomial.legendre.legval(2 * mesh.x - 1, IntervalCells(names["mesh"]).read(names["shear"])[0, 0])
    assert mesh.weights @ shear == pytest.approx(1, abs=1e-12)
    assert mesh.weights @ shear**2 == pytest.approx(results[300].upper_bound, rel=1e-10)
    atoms = [(0, 1), (0, 0), (1, 2), (1, 1), (1, 0)]
    squares = np.array([mesh.form(0.5, mesh.inside(*atom), mesh.inside(*atom)) for atom in atoms])
    drive = mesh.form(300 * shear, mesh.inside(0, 0), mesh.inside(1, 0))
    zeros = [mesh.end(*atom, side) for atom in [(0, 0), (1, 0), (1, 1)] for side in (0, 1)]
    energies = [np.tensordot([1, k**2, k**-2, 2, k**2], squares, 1) for k in np.arange(1.0, 21.0)]
    assert 0 <= min(mesh.least_eigenvalue(energy + drive, zeros, energy) for energy in energies) < 1e-3


@pytest.mark.slow
def test_benchmark_prints_its_tables(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["inequalities.py", "--quick"])
    runpy.run_path(str(ROOT / "benchmarks" / "inequalities.py"), run_name="__main__")
    assert "| Clarabel" in capsys.readouterr().out
