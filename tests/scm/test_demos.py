"""The numbers that the demos draw."""

import runpy
from pathlib import Path

import firedrake as fd
import matplotlib
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

matplotlib.use("Agg")


def run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = runpy.run_path(str(Path(__file__).parents[2] / "demos" / f"{name}.py"))
    assert (folder / "output" / f"{name}.png").stat().st_size > 5000
    return names


@pytest.mark.slow
def test_stabilization(tmp_path, monkeypatch):
    demo = run("scm_stabilization", tmp_path, monkeypatch)
    answer = demo["model"].solve([1.7])
    assert answer.lower_bound <= 9.6325925 <= answer.upper_bound
    assert demo["answers"].relative_gap.max() < 1e-3
    assert all(len(each.history) <= 8 and each.history[-1] < 1e-7 for each in demo["cold"])
    assert len(demo["half_model"].snapshots) < len(demo["model"].snapshots) < 100
    assert (np.diff(demo["greedy"]) < 0).all() and demo["greedy"][-1] < min(5e-3, demo["uniform"][-1])


@pytest.mark.slow
def test_stability_map(tmp_path, monkeypatch):
    demo = run("scm_stability_map", tmp_path, monkeypatch)
    rough, fine = demo["verdicts"]
    assert (rough * fine >= 0).all() and (fine == 0).mean() < min(0.02, (rough == 0).mean())
    assert min((fine == 1).mean(), (fine == -1).mean()) > 0.3
    fixed = np.concatenate([demo["bcs"][0].nodes, demo["V"].dim() + demo["bcs"][1].nodes])
    free = np.setdiff1d(np.arange(demo["W"].dim()), fixed)

    def matrix(form):
        return sparse.csr_array(fd.assemble(form, mat_type="aij").petscmat.getValuesCSR()[::-1])[free][:, free]

    edges = np.flatnonzero((fine[:-1] == 1) & (fine[1:] == -1))[::8]  # the hardest pixels: at the threshold
    assert len(edges) >= 3
    for pixel in (*edges, *(edges + 1)):
        demo["growth"].assign(demo["pixels"][pixel, 0])
        demo["coupling"].assign(demo["pixels"][pixel, 1])
        [rate] = eigsh(matrix(demo["decay"]), 1, matrix(demo["norm"]), sigma=-100, return_eigenvectors=False)
        assert np.sign(rate) == fine[pixel]
