"""Wireless coverage of moving regions.

The least energy with which two transmitters cover two moving discs at all times.

Section 5.2 of Ahmadi and El Khadir, "Time-Varying Semidefinite Programs". Coverage of a disc says that a quartic in the
position is nonnegative there. Two Gram matrices prove it, and they are trajectories too.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos import PSD, Nonnegative, Zero
from fe_sos.timevarying import minimize

TRANSMITTERS = [(0, 0), (5, 5)]
LATTICE = [(i / 2 - 0.5, j / 2 - 0.5) for i in range(5) for j in range(5 - i)]  # 15 values determine a quartic


def centres(t):
    return [(3 * t - 3, 5 * t), (0, 5 * t - 1)]


def coverage(cells, degree, **options):
    mesh = UnitIntervalMesh(cells)
    (t,) = SpatialCoordinate(mesh)
    spaces = [TensorFunctionSpace(mesh, "DG", degree, shape=(n, n), symmetry=True) for n in (6, 3, 6, 3)]
    x = Function(MixedFunctionSpace([VectorFunctionSpace(mesh, "DG", degree, dim=2), *spaces]))
    power, *grams = split(x)
    constraints = [Nonnegative(power), *map(PSD, grams)]
    for (cx, cy), free, on_disc in zip(centres(t), grams[::2], grams[1::2], strict=True):
        for a, b in LATTICE:  # relative to the disc's centre
            near, far = ((cx + a - tx) ** 2 + (cy + b - ty) ** 2 for tx, ty in TRANSMITTERS)
            surplus = power[0] * far + power[1] * near - near * far  # the signal less one, times both distances
            v, w = as_vector([1, a, b, a * a, a * b, b * b]), as_vector([1, a, b])
            constraints.append(Zero(surplus - dot(v, free * v) - (1 - a * a - b * b) * dot(w, on_disc * w)))
    return minimize(sum(power) * dx, x, constraints, **options)


def plot(result):
    times, (px, py) = np.linspace(0, 1, 6), np.mgrid[-5:7:150j, -3:8:150j]
    power = result.trajectory.subfunctions[0]
    powers = PointEvaluator(power.function_space().mesh(), times[:, None], tolerance=1e-9).evaluate(power)
    figure, panels = plt.subplots(2, 3, figsize=(9, 5.6), layout="constrained")
    for axes, t, now in zip(panels.flat, times, powers, strict=True):
        signal = sum(c / ((px - tx) ** 2 + (py - ty) ** 2) for c, (tx, ty) in zip(now, TRANSMITTERS, strict=True))
        axes.pcolormesh(px, py, np.minimum(signal, 3), vmin=0, vmax=3)
        axes.contour(px, py, signal, [1], colors="red")
        for centre in centres(t):
            axes.add_patch(plt.Circle(centre, 1, color="black", alpha=0.6))
        axes.set(aspect="equal", title=f"t = {t:.1f}")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/timevarying_wireless.png", dpi=90)


if __name__ == "__main__":
    result = coverage(8, 4)
    print(result)
    plot(result)
