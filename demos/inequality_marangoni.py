"""Benard-Marangoni convection.

The energy stability of Benard-Marangoni convection at infinite Prandtl number.

Surface tension drives the velocity -M f(z) T(1), so the inequality multiplies a boundary value by an integral. The
profile f is not a polynomial: it is expanded, and the bracket pays for the remainder.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

from fe_sos.inequalities import IntegralInequality, at, maximize

mesh = UnitIntervalMesh(1)
(z,) = SpatialCoordinate(mesh)
T = Function(FunctionSpace(mesh, "CG", 1))
marangoni, k = Constant(0.0), Constant(1.0)

shape = k * z * cosh(k * z) - sinh(k * z) + (1 - k / tanh(k)) * z * sinh(k * z)
f = k * sinh(k) * shape / (sinh(2 * k) - 2 * k)
F = (T.dx(0) ** 2 + k**2 * T**2 + marangoni * f * T * at(T, 1)) * dx
stable = IntegralInequality(F, T, [at(T, 0)])


def threshold(wavenumber):
    k.assign(wavenumber)
    return maximize(marangoni, [marangoni], [stable], tolerance=1e-7)


wavenumbers = np.linspace(0.5, 6, 23)
curve = [threshold(wavenumber) for wavenumber in wavenumbers]
result = threshold(np.pi)
print(f"Critical Marangoni number at the wavenumber pi: {result}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(wavenumbers, [each.upper_bound for each in curve], label="outer bound")
left.plot(wavenumbers, [each.lower_bound for each in curve], "k.", label="inner bound")
left.set(xlabel="wavenumber", ylabel="critical Marangoni number")
left.legend()
heights = np.linspace(0, 1, 81)
right.plot(PointEvaluator(mesh, heights[:, None]).evaluate(result.critical_function), heights)
right.set(xlabel="critical temperature at the wavenumber $\\pi$", ylabel="z")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/inequality_marangoni.png", dpi=80)
