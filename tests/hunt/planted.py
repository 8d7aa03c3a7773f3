"""A small matrix inequality with a planted optimum, which four methods can state. All its data are exact floats."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq
from hunt.judge import exact, exact_array, semidefinite

KINDS = ("optimal",) * 6 + ("degenerate", "degenerate", "wedge", "infeasible", "unbounded")
SHIFTS = (0, 0, 0, 10, 20, 30)  # the optimum lies two to this power from the origin


class LMI(NamedTuple):
    """Minimize ``cost @ y`` while ``stack[0] + sum(y[i] * stack[i + 1])`` is semidefinite for each stack."""

    cost: Any
    stacks: list
    value: Any  # rational, or infinite
    reach: Any  # some optimum, if there is one, has abs(y) <= reach

    def admits(self, y):
        point = exact_array([1, *y])
        return all(semidefinite(np.tensordot(point, exact_array(stack), 1)) for stack in self.stacks)

    def nearly_admits(self, y):
        """For a set without an interior, which may hold no float: each row may lack two roundings of its terms."""
        point = exact_array([1, *y])
        for stack in map(exact_array, self.stacks):
            allowance = np.tensordot(abs(point[1:]), abs(stack[1:]), 1).sum(axis=1) * fmpq(1, 2**52)
            if not semidefinite(np.tensordot(point, stack, 1) + np.diag(allowance)):
                return False
        return True

    def cost_of(self, y):
        return exact_array(self.cost) @ exact_array(y)


def unimodular(random, size):
    """An integer matrix and its integer inverse."""
    lower = np.tril(random.integers(-1, 2, (size, size)), -1) + np.eye(size)
    matrix = lower[random.permutation(size)] @ lower.T
    return matrix, np.rint(np.linalg.inv(matrix))


def planted_lmi(random, kind, size, variables, shift, cost_power, variable_power, block_power):
    """The optimum has thirds in it, so no float is the truth. The powers of two scale the first variable and block."""
    if kind == "wedge":  # y0 >= y1 and (1 + thin) y1 >= y0 + 1 meet only where y1 >= 1 / thin
        thin = 2.0 ** -int(random.integers(10, 45))
        stacks = [np.reshape(row, (3, 1, 1)) for row in ([0.0, 1, -1], [-1, -1, 1 + thin])]
        cost, value, reach = np.array([0.0, 1]), exact(1 / thin), np.full(2, 1 / thin)
    else:
        cost, stacks, value, reach = _complementary(random, kind, size, variables, shift)
    units = np.append(2.0**variable_power, np.ones(len(cost) - 1))
    stacks = [stack * np.append(1, units)[:, None, None] for stack in stacks]
    stacks[0] = stacks[0] * 2.0**block_power
    value = value * exact(2.0**cost_power) if isinstance(value, fmpq) else value
    return LMI(cost * units * 2.0**cost_power, stacks, value, reach / units)


def _complementary(random, kind, size, variables, shift):
    """Slacks S and Gram matrices X with S X = 0 prove the optimum. The last variable gives the set an interior."""
    thrice = random.integers(-9, 10, variables) + 3.0 * (2**shift - 1)
    cost, stacks = np.zeros(variables), []
    for order in (size, *random.integers(1, size + 1, random.integers(3))):
        slopes = random.integers(-2, 3, (variables, order, order)).astype(float)
        slopes += slopes.transpose(0, 2, 1)
        slopes[-1] = np.eye(order)
        basis, inverse = unimodular(random, order)
        active = np.arange(order) < random.integers(not stacks, order + 1)
        slack, gram = ~active * random.integers(1, 4, order), active * random.integers(1, 4, order)
        if kind == "degenerate":  # no strict complementarity, a repeated variable, and perhaps no interior
            slack, slopes[-1] = slack * random.integers(2, size=order), slopes[0]
        cost += 3 * np.tensordot(slopes, (inverse.T * gram) @ inverse, 2)
        stacks.append(np.array([(basis * slack) @ basis.T - np.tensordot(thrice, slopes, 1), *3 * slopes]))
    value = exact_array(cost) @ exact_array(thrice) / 3
    if kind == "degenerate":
        stacks.append(stacks[-1])
    if kind == "infeasible":  # ask for a little less than the optimum
        level = float(value - exact(2.0 ** -int(random.integers(12))))
        level = level if exact(level) < value else np.nextafter(level, -inf)
        stacks, value = [*stacks, np.append(level, -cost)[:, None, None]], inf
    if kind == "unbounded":
        cost[-1], value = -(2.0 ** -int(random.integers(40))), -inf
    return cost, stacks, value, abs(thrice) / 2
