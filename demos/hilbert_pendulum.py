"""Steering a pendulum.

Global optimal control of a pendulum with a bounded torque.

The pendulum starts at rest, and after 1.5 time units its angle less half its speed is to be least. The bracket covers
every measurable torque with |u| <= 1. Saves a plot in output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import sympy

from fe_sos.hilbert import ODETerminalCost, PointwiseBounds, branch_and_lift

angle, speed = sympy.symbols("angle speed")
# The Jacobian is [[0, 1], [-cos(angle), 0]]. Its norm is 1, and it changes no faster than the angle.
F = ODETerminalCost(
    dynamics=[speed, -sympy.sin(angle)],
    states=[angle, speed],
    forcing=[0, 1],
    cost=[1, -0.5],
    interval=(0, 1.5),
    lipschitz=1,
    curvature=1,
)
result = branch_and_lift(F, PointwiseBounds(-1, 1), tolerance=1e-2, verbose=True)
print(result)

times, states = F.trajectory(result.x)
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
boxes = [step.boxes for step in result.history]
left.step(boxes, [step.upper_bound for step in result.history], where="post", label="upper bound")
left.step(boxes, [step.lower_bound for step in result.history], where="post", label="lower bound")
left.set(xlabel="boxes", ylabel="cost")
left.legend()
right.plot(times, result.x(times), label="torque")
right.plot(times, states, label=["angle", "speed"])
right.set(xlabel="t", title=f"Cost {result.upper_bound:.5f}")
right.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/hilbert_pendulum.png", dpi=80)
