"""A Lyapunov functional.

The least diffusivity at which a Lyapunov functional proves two coupled reaction-diffusion equations stable.

For w_t = gamma w_xx + A w with zero ends, look for a polynomial matrix P(x) >= I such that the integral of w.P w never
grows. Section 6.2 of Fantuzzi, Wynn, Goulart and Papachristodoulou, "Optimization with affine homogeneous quadratic
integral inequality constraints".
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *
from scipy.linalg import expm

from fe_sos import PSD
from fe_sos.inequalities import IntegralInequality, at, minimize

mesh = UnitIntervalMesh(1)
w = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
gamma = Constant(1.0)
reaction = np.array([[1.0, 1.5], [5.0, 0.2]])
rate = gamma * w.dx(0).dx(0) + Constant(reaction) * w


def decays(weight):
    return IntegralInequality(-dot(w, weight * rate) * dx, w, [at(w, 0), at(w, 1)])


energy = minimize(gamma, [gamma], [decays(Identity(2))], degree=10)
print(f"With the energy:         {energy}")

# gamma multiplies P, so the problem is convex only for each fixed gamma.
P = Function(TensorFunctionSpace(mesh, "DG", 2, shape=(2, 2), symmetry=True))
weighted = minimize(gamma, [gamma, P], [decays(P), PSD(P - Identity(2))], degree=10, bisect=(0.1, 1.0))
print(f"With a quadratic weight: {weighted}")

# Follow the slowest spatial mode at a diffusivity where the energy can grow.
gamma.assign(0.345)
found = minimize(None, [P], [decays(P), PSD(P - Identity(2))], degree=10)
mode = sin(pi * SpatialCoordinate(mesh)[0])
gram = np.array([[assemble(P[i, j] * mode**2 * dx(degree=20)) for j in range(2)] for i in range(2)])
times = np.linspace(0, 2, 101)
amplitudes = np.array([expm(t * (reaction - float(gamma) * np.pi**2 * np.eye(2))) @ [1.0, 0.8] for t in times])
histories = {
    name: np.einsum("ti,ij,tj->t", amplitudes, matrix, amplitudes)
    for name, matrix in {"energy": np.eye(2), "weighted by P": gram}.items()
}

figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
for name, history in histories.items():
    axes.plot(times, history / history[0], label=name)
axes.set(xlabel="time", ylabel="functional over its first value", title=f"diffusivity {float(gamma)}")
axes.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/inequality_lyapunov.png", dpi=80)
