"""A stability map.

Where is a two-species reaction-diffusion system stable? A map over two parameters, proved pixel by pixel.

    p_t = lap p + growth * hot(x) * p + coupling * q,      p = 0 on the boundary,
    q_t = lap q / 4 - 2 q + coupling * p,                  q = 0 on the left side, no flux elsewhere.

The operator is symmetric, so its coercivity constant in L2 is the slowest decay rate of the discrete system. The zero
state is stable where the lower bound on it is positive, and unstable where the upper bound is negative.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from matplotlib.colors import ListedColormap

from fe_sos.scm import ParametricLMI

mesh = UnitSquareMesh(24, 24)
V = FunctionSpace(mesh, "CG", 1)
W = V * V
(p, q), (P, Q), (s, t) = TrialFunctions(W), TestFunctions(W), SpatialCoordinate(mesh)
growth, coupling = Constant(0.0), Constant(0.0)
hot = Function(V).interpolate(exp(-20 * ((s - 0.35) ** 2 + (t - 0.5) ** 2)))
decay = (inner(grad(p), grad(P)) + inner(grad(q), grad(Q)) / 4 + 2 * q * Q) * dx
decay -= (growth * hot * p * P + coupling * (q * P + p * Q)) * dx
norm = (p * P + q * Q) * dx
bcs = [DirichletBC(W.sub(0), 0, "on_boundary"), DirichletBC(W.sub(1), 0, 1)]
lmi = ParametricLMI([decay], norm, parameters=[growth, coupling], bcs=bcs)


def grid(count):
    return np.stack(np.meshgrid(np.linspace(0, 70, count), np.linspace(0, 12, count)), axis=-1).reshape(-1, 2)


# The rate changes sign, so an absolute tolerance suits it. A loose one leaves a band that is visibly undecided.
models = [lmi.reduce(None, grid(15), tolerance=0.5, absolute_tolerance=width) for width in (2.0, 0.05)]
pixels = grid(50)
verdicts = []
for model in models:
    rates = model.solve(pixels)
    verdicts.append((rates.lower_bound > 0).astype(int) - (rates.upper_bound < 0))

if mesh.comm.rank == 0:
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
    colours = ListedColormap(["#e08a5c", "#dddddd", "#6fa8d6"])
    for axes, model, verdict in zip(panels, models, verdicts, strict=True):
        unstable, undecided, stable = np.bincount(verdict + 1, minlength=3)
        print(f"{len(model.snapshots)} snapshots: {stable} stable, {unstable} unstable, {undecided} undecided")
        image = axes.pcolormesh(
            *pixels.T.reshape(2, 50, 50), verdict.reshape(50, 50), cmap=colours, vmin=-1.5, vmax=1.5
        )
        axes.plot(*model.snapshots.T, "k.")
        axes.set(xlabel="growth", title=f"{len(model.snapshots)} snapshots (dots)")
    panels[0].set_ylabel("coupling")
    figure.colorbar(image, ticks=[-1, 0, 1]).set_ticklabels(["proved unstable", "undecided", "proved stable"])
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/scm_stability_map.png", dpi=80)
