"""Stability of a driven cavity.

The energy stability of a computed flow in a lid-driven cavity.

Every perturbation v of the flow U loses energy while the integral of |grad v|^2 + Re v . grad U . v is positive for all
v without divergence. The proof is for U as it was computed, and for all smooth v.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from firedrake import *

import fe_sos
from fe_sos.inequalities import IntegralInequality, maximize

REYNOLDS = 100
mesh = UnitSquareMesh(12, 12)
x, _ = SpatialCoordinate(mesh)
V = VectorFunctionSpace(mesh, "CG", 2)
W = V * FunctionSpace(mesh, "CG", 1)

flow = Function(W)
(U, p), (test, q) = split(flow), TestFunctions(W)
residual = (inner(grad(U), grad(test)) / REYNOLDS + inner(grad(U) * U, test) - p * div(test) + q * div(U)) * dx
lid = DirichletBC(W.sub(0), as_vector([16 * x**2 * (1 - x) ** 2, 0]), 4)
solve(residual + 1e-10 * p * q * dx == 0, flow, [lid, DirichletBC(W.sub(0), 0, (1, 2, 3))])
U = flow.subfunctions[0]

v, limit = Function(V), Constant(0.0)
F = (inner(grad(v), grad(v)) + limit * inner(grad(U) * v, v)) * dx
stable = IntegralInequality(F, v, [DirichletBC(V, 0, "on_boundary"), fe_sos.Zero(div(v))])
result = maximize(limit, [limit], [stable], gap_tolerance=0.01)
print(f"This flow damps every perturbation up to the Reynolds number {result}")
assert float(limit) > REYNOLDS

ticks = np.linspace(0, 1, 60)
points = np.reshape(np.meshgrid(ticks, ticks), (2, -1)).T
figure, panels = plt.subplots(1, 2, figsize=(8, 3.9), layout="constrained")
fields = {f"the flow at Re = {REYNOLDS}": U, "the critical perturbation": result.critical_function}
for panel, (title, field) in zip(panels, fields.items(), strict=True):
    velocity = PointEvaluator(field.function_space().mesh(), points).evaluate(field).T.reshape(2, len(ticks), -1)
    panel.streamplot(ticks, ticks, *velocity, color=np.hypot(*velocity), linewidth=1)
    panel.set(title=title, aspect=1, xlim=(0, 1), ylim=(0, 1))
Path("output").mkdir(exist_ok=True)
figure.savefig("output/inequality_cavity.png", dpi=80)
