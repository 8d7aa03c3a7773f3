"""Dissipation in Couette flow.

A bound on the dissipation of plane Couette flow, by the background method of Doering and Constantin.

Split the velocity into a background profile, whose shear has the mean one, and a perturbation. If half the
perturbation's dissipation outweighs what it draws from that shear, the mean dissipation is at most the integral of the
shear squared, in units of the laminar value. Here the perturbations do not vary along the stream, and each of their
spanwise wavenumbers gives one inequality. The bound holds for flows made of the wavenumbers that are listed.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos import Zero
from fe_sos.inequalities import IntegralInequality, at, minimize

mesh = UnitIntervalMesh(1)
velocity = Function(VectorFunctionSpace(mesh, "CG", 1, dim=2))
u, w = split(velocity)  # along the stream, and normal to the walls
shear = Function(FunctionSpace(mesh, "DG", 12))
walls = [at(field, end) for field in (u, w, w.dx(0)) for end in (0, 1)]


def constraints(reynolds, wavenumbers):
    """The background profile joins the walls' speeds, and each wavenumber is stable around it."""
    listed = [Zero((shear - 1) * dx)]
    for k in wavenumbers:
        dissipation = u.dx(0) ** 2 + k**2 * u**2 + w.dx(0).dx(0) ** 2 / k**2 + 2 * w.dx(0) ** 2 + k**2 * w**2
        listed.append(IntegralInequality((dissipation / 2 + reynolds * shear * u * w) * dx, velocity, walls))
    return listed


def main():
    wavenumbers = np.arange(1.0, 21.0)
    results, heights = {}, np.linspace(0, 1, 201)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for reynolds in (40, 100, 300):
        results[reynolds] = minimize(shear**2 * dx, [shear], constraints(reynolds, wavenumbers), degree=16)
        print(f"Re = {reynolds}: {results[reynolds]}")
        values = PointEvaluator(mesh, heights[:, None]).evaluate(shear)
        left.plot(np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(heights))), heights)
        right.plot(values, heights, label=f"Re = {reynolds}: at most {results[reynolds].upper_bound:.3f}")
    left.set(xlabel="background profile", ylabel="z")
    right.set(xlabel="background shear")
    right.legend(title="dissipation over laminar")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/inequality_background.png", dpi=80)
    return results


if __name__ == "__main__":
    results = main()
