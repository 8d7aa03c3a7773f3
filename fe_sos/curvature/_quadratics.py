"""Quadratic polynomials of the jets, at many points at once."""

import operator
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..intervals import Inexact, Interval, integer_power
from ._algebra import Exponents


def add_to(totals: dict[Any, Any], key: Any, term: Any) -> None:
    totals[key] = totals[key] + term if key in totals else term


class Quadratic:
    """A coefficient for each ascending tuple of at most two jets. Floats give floats, and `Inexact` gives `Inexact`."""

    def __init__(self, terms: dict[Exponents, Any]) -> None:
        self.terms = terms

    @cached_property
    def rounded(self) -> "Quadratic":
        return Quadratic({monomial: coefficient.value for monomial, coefficient in self.terms.items()})

    @cached_property
    def jets(self) -> list[int]:
        return sorted({jet for monomial in self.terms for jet in monomial})

    @cached_property
    def pairs(self) -> dict[Exponents, Any]:
        return {monomial: coefficient for monomial, coefficient in self.terms.items() if len(monomial) == 2}

    def value(self, z: Sequence[Any]) -> Any:
        factors: dict[int, Any] = {}
        for monomial, coefficient in self.terms.items():
            if monomial:
                add_to(factors, monomial[0], coefficient * z[monomial[1]] if len(monomial) == 2 else coefficient)
        products = [factor * z[jet] for jet, factor in factors.items()]
        products += [self.terms[()]] if () in self.terms else []
        return sum(products[1:], products[0]) if products else np.float64(0)

    def slopes(self, z: Sequence[Any]) -> dict[int, Any]:
        slopes: dict[int, Any] = {}
        for monomial, coefficient in self.terms.items():
            if len(monomial) == 1:
                add_to(slopes, monomial[0], coefficient)
            elif monomial and monomial[0] == monomial[1]:
                add_to(slopes, monomial[0], (coefficient * 2.0) * z[monomial[0]])
            elif monomial:
                add_to(slopes, monomial[0], coefficient * z[monomial[1]])
                add_to(slopes, monomial[1], coefficient * z[monomial[0]])
        return slopes

    def magnitude(self, sizes: Sequence[Any]) -> Any:
        """The sum of the terms' sizes, for jets of these sizes."""
        return Quadratic({monomial: np.abs(value) for monomial, value in self.rounded.terms.items()}).value(sizes)

    def enclose(self, ranges: Sequence[Interval]) -> Interval:
        total = Interval.of(0.0)
        for monomial, coefficient in self.terms.items():
            factors = [integer_power(ranges[jet], monomial.count(jet)) for jet in set(monomial)]
            total = total + reduce(operator.mul, factors, Interval.of(coefficient))
        return total

    def times(self, other: "Quadratic") -> "Quadratic":
        """Of two linear polynomials."""
        terms: dict[Exponents, Any] = {}
        for left, first in self.terms.items():
            for right, second in other.terms.items():
                add_to(terms, tuple(sorted(left + right)), first * second)
        return Quadratic(terms)

    @staticmethod
    def combination(factors: Sequence[Any], quadratics: Sequence["Quadratic"]) -> "Quadratic":
        terms: dict[Exponents, Any] = {}
        for factor, quadratic in zip(factors, quadratics, strict=True):
            for monomial, coefficient in quadratic.terms.items():
                add_to(terms, monomial, coefficient * Inexact.of(factor))
        return Quadratic(terms)

    def on_layers(self, shifts: Sequence[int]) -> "Quadratic":
        """The terms of degree two, once for each further copy of the jets."""
        return Quadratic({(a + shift, b + shift): value for (a, b), value in self.pairs.items() for shift in shifts})

    def lifted(self, shifts: Sequence[int]) -> "Quadratic":
        return Quadratic(self.terms | self.on_layers(shifts).terms)

    def below(self, jet_count: int) -> "Quadratic":
        """Undoes `lifted`."""
        if max(self.jets, default=0) < jet_count:
            return self
        return Quadratic({m: value for m, value in self.terms.items() if max(m, default=0) < jet_count})

    @cached_property
    def convexity(self) -> Any:
        """The sign of the trace: a multiple with this sign adds curvature on average."""
        return np.sign(sum((value for (a, b), value in self.rounded.pairs.items() if a == b), np.float64(0)))

    def distance_from_vertex(self, value: Any) -> Any:
        """Roughly how far this value is from the stationary one."""
        terms = self.rounded.terms
        steepest = reduce(np.maximum, map(np.abs, self.rounded.pairs.values()), np.float64(0))
        slope = sum(coefficient**2 for monomial, coefficient in terms.items() if len(monomial) == 1)
        shift = slope / (4 * np.where(steepest > 0, steepest, np.inf))
        return np.abs(value - (terms.get((), 0.0) - self.convexity * shift))
