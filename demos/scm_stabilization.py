"""The least stabilizing gain.

The least feedback gain that stabilizes a reaction-diffusion equation, for every strength mu of the reaction.

This is the example of R. O'Connor, "A successive constraint approach to solving parameter-dependent linear matrix
inequalities". The last three panels correspond to its Figure 2.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos.scm import ParametricLMI, RankOne

mesh = UnitSquareMesh(50, 50)
V = FunctionSpace(mesh, "CG", 1)
u, v, (s, t) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
mu, x, rho = Constant(0.0), Constant(0.0), 0.01
diffusion = inner(grad(u), grad(v)) * dx
reaction = conditional(And(s < 0.5, t < 0.5), 1, 0) * u * v * dx
sensor = conditional(And(s > 0.5, t > 0.5), 1, 0) * v * dx
terms = [(1 - rho) * diffusion - (mu + rho) * reaction, (x, RankOne(sensor))]
lmi = ParametricLMI(terms, diffusion + reaction, parameters=[mu], variables=[x])

settings = {"M_C": 4, "M_Xi": 3}
training, tests = np.linspace(0, 3, 300), np.random.default_rng(0).uniform(0, 3, (100, 1))
model = lmi.reduce(x, training, tolerance=5e-4, **settings)
half_model = lmi.reduce(x, np.linspace(0, 1.5, 150), tolerance=5e-4, **settings)
answers = model.solve(tests)
cold = [lmi.minimize(x, point, tolerance=1e-8, warm_start=False) for point in tests[:30]]

counts, greedy, uniform = [2, 4, 8, 16, 32], [], []
for count in counts:
    greedy.append(lmi.reduce(x, training, 1e-5, max_snapshots=count, **settings).solve(tests).relative_gap.max())
    uniform.append(lmi.reduce(x, np.linspace(0, 3, count), 1e-5, **settings).solve(tests).relative_gap.max())

if mesh.comm.rank == 0:
    print(f"offline: {model}\nonline at 100 random mu: {answers}\nmu = 1.7: {model.solve([1.7])}")
    figure, ((gains, solver), (offline, choice)) = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    gains.plot(training, model.solve(training[:, None]).x, label="model")
    gains.plot(model.snapshots, model.solve(model.snapshots).x, ".", label="snapshots")
    gains.set(xlabel=r"$\mu$", ylabel="gain", title="Least stabilizing gain")
    longest = max(len(answer.history) for answer in cold)
    worst = [max(answer.history[min(k, len(answer.history) - 1)] for answer in cold) for k in range(longest)]
    solver.semilogy(range(1, longest + 1), worst, "k-o", label="worst of 30")
    for answer in cold[:2]:
        solver.semilogy(range(1, len(answer.history) + 1), answer.history, "--.", label=rf"$\mu$ = {answer.mu[0]:.2f}")
    solver.set(xlabel="iteration", ylabel=r"$\alpha_{in} - \alpha$", title="Full order", xticks=range(1, longest + 1))
    for each, label in ((model, "[0, 3]"), (half_model, "[0, 1.5]")):
        offline.semilogy([step.snapshots for step in each.history], [step.worst for step in each.history], label=label)
    offline.set(xlabel="snapshots", ylabel="worst relative gap", title="Greedy loop, on the training set")
    choice.loglog(counts, greedy, "-o", label="greedy")
    choice.loglog(counts, uniform, "--s", label="uniform")
    choice.set(xlabel="snapshots", ylabel="worst relative gap", title=r"At 100 random $\mu$")
    choice.set_xticks(counts, counts)
    choice.set_xticks([], minor=True)
    for axes in figure.axes:
        axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/scm_stabilization.png", dpi=80)
