"""The problem as Firedrake tabulates it, with the integrands as the user wrote them. No proof code takes part."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import ufl

from ..._core import Bools, Floats, Ints, Team
from ...check import VERSION
from ...forms import PSD, Samples, Zero, sample, sample_nodes
from .._statement._functionals import chunks
from .._statement._problem import MinimizationProblem
from ._arrays import Listing, Tree

_POINTS = 2**16  # of a part, which the checker holds in memory as Python's integers


def gathered(team: Team, value: Any) -> list[Any]:
    """Every rank's value on the first rank, and nothing on the others."""
    return [value] if team.size == 1 else team.comm.gather(value) or []


class Data:
    """The data of some samples as lines of a program. What is not finite lies in a branch that is not taken."""

    def __init__(self, samples: Samples) -> None:
        steps, self._numbers = samples.integrand.steps, samples.numbers
        divisors = [steps[step.operands[1]] for step in steps if step.operation == "quotient"]
        inverted = sorted({step.value for step in divisors if step.operation == "datum"} & set(samples.data))
        # Exact quotients at many points would have a huge common denominator, so a reciprocal is one more datum.
        with np.errstate(all="ignore"):
            arrays = {(i, False): samples.data[i] for i in samples.data} | {
                (i, True): 1 / samples.data[i] for i in inverted
            }
        self._places = {key: place for place, key in enumerate(arrays)}
        self.arrays = [np.nan_to_num(array, posinf=0.0, neginf=0.0) for array in arrays.values()]
        for step in (steps[step.operands[0]] for step in steps if step.operation == "select"):
            if step.value in samples.data:  # tabulating 0 and 1 may round them
                self.arrays[self._places[step.value, False]] = (samples.data[step.value] > 0.5).astype(float)

    def line(self, listing: Listing, index: int, inverted: bool = False) -> int:
        if index not in self._numbers:
            return listing.add("datum", self._places[index, inverted])
        number = Fraction(self._numbers[index]) if np.isfinite(self._numbers[index]) else Fraction(0)
        return listing.number(1 / number if inverted and number else number)


def _is_positive(samples: Samples, step: int) -> bool:
    """Of a number or datum. A power of any other is no exponential: zero to a positive power is defined."""
    operation, _, value = samples.integrand.steps[step]
    values = value if operation == "number" else samples.data.get(value, samples.numbers.get(value))
    return bool((np.asarray(values) > 0).all())


def _program(samples: Samples, data: Data, results: Sequence[int]) -> str:
    listing, steps, lines, has_u = Listing(), samples.integrand.steps, dict[int, int](), dict[int, bool]()
    needed = set(results)
    for step in reversed(range(len(steps))):
        needed.update(steps[step].operands if step in needed else ())
    for step in sorted(needed):
        name, operands, value = steps[step]
        own = [lines[operand] for operand in operands]
        match name:
            case "number":
                line = listing.number(value)
            case "datum":
                line = data.line(listing, value)
            case "jet":
                line = listing.add("jet", value)
            case "sum" | "product":
                line = listing.chain(name, own)
            case "quotient" if steps[operands[1]].operation == "datum":
                line = listing.product(own[0], data.line(listing, steps[operands[1]].value, inverted=True))
            case "quotient":
                line = listing.product(own[0], listing.add("power", own[1], listing.number(-1)))
            case "power":
                line = listing.add("power", *own, listing.number(value))
            case "raise" if has_u[operands[1]] and (has_u[operands[0]] or _is_positive(samples, operands[0])):
                line = listing.add("exp", listing.product(own[1], listing.add("ln", own[0])))
            case "raise":
                line = listing.add("power", *own)
            case "maximum":
                line = listing.add("choose", listing.difference(*own), *own)
            case "function" if value == "sqrt":
                line = listing.add("power", *own, listing.number(0.5))
            case _:
                line = listing.add(value if name == "function" else name, *own)
        lines[step], has_u[step] = line, name == "jet" or any(has_u[operand] for operand in operands)
    return listing.text(*(lines[result] for result in results))


class Statement:
    """``tree`` is the whole problem on the first rank. Collective.

    Attributes
    ----------
    ids
        The number in the file of each free, and then each fixed, DOF of this rank.
    kept
        For each scalar constraint at the nodes, its number in the file and which of this rank's entities are stated.
    integrals
        The number in the file of each constraint that is a form.
    """

    def __init__(
        self, problem: MinimizationProblem, pieces: list[list[Samples]] | None, instance: Any, contradictory: bool
    ) -> None:
        """``pieces`` has the samples of the energy and of each integral constraint, if they were taken already.

        Balls belong to cliques, so they come from the moment method's ``instance``, if there is one.
        """
        dofs = self._dofs = problem._dofs
        self.team, self._fixed, held = dofs.team, dofs.fixed_values(), dofs.slots >= 0
        self.ids = np.zeros(dofs.size + len(self._fixed), np.int64)
        self.ids[dofs.slots[held]] = dofs.ids[held]
        self.size = int(self.team.max(dofs.ids.max(initial=0))) + 1
        forms = [problem.J, *(each.expression for each in problem._listed if isinstance(each.expression, ufl.Form))]
        pieces = pieces or [[part for each in sample(form, dofs) for part in chunks(each, _POINTS)] for form in forms]
        sums = (self._joined([self._part(samples) for samples in own]) for own in pieces)
        energy, constraints = next(sums), list[Tree]()
        self.kept: list[tuple[int, Bools]] = []
        self.integrals: list[int] = []

        def state(parts: list[Tree], given: Any, size: int = 1, integral: bool = False) -> None:
            constraints.append(
                {"parts": parts, "equality": isinstance(given, Zero), "size": size, "integral": integral}
            )

        for given in problem._listed:
            expression = given.expression
            if isinstance(expression, ufl.Form):
                self.integrals.append(len(constraints))
                state(next(sums), given, integral=True)
                continue
            entries = [expression[index] if index else expression for index in np.ndindex(expression.ufl_shape)]
            for group in [entries] if isinstance(given, PSD) else [[entry] for entry in entries]:
                samples, results = self._at_nodes(group, isinstance(given, PSD))
                kept = self._moves(samples) | contradictory
                self.kept.append((len(constraints), kept))
                parts = [self._part(samples[np.flatnonzero(kept)], results)] if kept.any() else []
                state(self._joined(parts), given, expression.ufl_shape[0] if isinstance(given, PSD) else 1)
        if instance and self.team.any(instance.balls):
            ids = self.ids_of(instance)
            state(self._joined([_ball(radius, ids[table]) for radius, table in instance.balls if len(table)]), None)
        bounds, units = problem._read_bounds(), np.ones(len(self.ids))
        units[dofs.slots[held]] = dofs.factors[held]
        self.tree: Tree = {"version": VERSION, "kind": "minimization", "energy": energy, "constraints": constraints}
        self.tree |= {"low": self.point(bounds.low), "high": self.point(bounds.high), "units": self.whole(units)}

    def ids_of(self, instance: Any) -> Ints:
        """Of the DOFs that the moment method has dealt to this rank."""
        return instance.scaling.from_dofs(self.ids[: self._dofs.size])

    def whole(self, values: Floats) -> Floats:
        """On the first rank, from values at the first of each rank's `ids`."""
        result = np.zeros(self.size)
        for ids, own in gathered(self.team, (self.ids[: len(values)], values)):
            result[ids] = own
        return result

    def point(self, x: Floats) -> Floats:
        return self.whole(np.append(x[: self._dofs.size], self._fixed))

    def _joined(self, parts: list[Tree]) -> list[Tree]:
        return [part for own in gathered(self.team, parts) for part in own]

    def _part(self, samples: Samples, results: Sequence[int] = ()) -> Tree:
        data = Data(samples)
        return {
            "slots": self.ids[samples.slots],
            "weights": samples.weights,
            "data": [{"values": values} for values in data.arrays],
            "jets": [{"columns": np.array(jet.columns, np.int64), "basis": jet.basis} for jet in samples.jets],
            "program": _program(samples, data, results or [samples.integrand.result]),
        }

    def _at_nodes(self, entries: list[Any], matrix: bool) -> tuple[Samples, list[int]]:
        """With the step of each entry. A chain of maxima brings a matrix's entries onto the same entities."""
        if not matrix:
            return (samples := sample_nodes(entries[0], self._dofs)), [samples.integrand.result]
        anchor = next(entry for entry in entries if self._dofs.u in ufl.algorithms.extract_coefficients(entry))
        samples = sample_nodes(reduce(ufl.max_value, entries, anchor), self._dofs)
        step, results = samples.integrand.result, list[int]()
        for _ in entries:
            step, last = samples.integrand.steps[step].operands
            results.insert(0, last)
        return samples, results

    def _moves(self, samples: Samples) -> Bools:
        """Where only fixed DOFs take part, a constraint was checked to rounding, and might not hold exactly."""
        moves = np.zeros(samples.slots.shape[1], bool)
        for columns, basis in samples.jets:
            moves |= ((samples.slots[list(columns)] < self._dofs.size) & basis.any(axis=1)).any(axis=0)
        return moves


def _ball(radius: float, table: Ints) -> Tree:
    listing, width = Listing(), table.shape[1]
    squares = listing.chain("sum", [listing.product(*[listing.add("jet", i)] * 2) for i in range(width)])
    return {
        "slots": table.T,
        "weights": np.ones((1, len(table))),
        "jets": [{"columns": np.array([i]), "basis": np.ones((1, 1, 1))} for i in range(width)],
        "program": listing.text(listing.difference(listing.number(Fraction(radius) ** 2), squares)),
    }
