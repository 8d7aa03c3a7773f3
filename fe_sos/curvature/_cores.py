"""Recognize a polynomial of the jets as one in a single linear or quadratic polynomial, its *core*."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce

from ._algebra import Algebra, Polynomial, rational


def common_factor(polynomials: Iterable[Polynomial]) -> Polynomial:
    return reduce(lambda left, right: left.gcd(right), polynomials)


def quotient(dividend: Polynomial, divisor: Polynomial) -> Polynomial | None:
    result, remainder = divmod(dividend, divisor)
    return result if remainder.is_zero() else None


def guess_core(algebra: Algebra, polynomial: Polynomial) -> Polynomial | None:
    """The only core that it can have, up to a factor and a term without jets.

    If the leading terms are ``c h^k``, their gradient is that of h times a common factor. The next terms shift h.
    """
    degree = algebra.degree(polynomial)
    top = algebra.part(polynomial, degree)
    slopes = [top.derivative(jet) for jet in range(algebra.jet_count)]
    common = common_factor(slopes)
    head = sum((jet * (slope / common) for jet, slope in zip(algebra.jets, slopes, strict=True)), algebra.zero)
    head /= head.leading_coefficient()
    power, surplus = divmod(degree, algebra.degree(head))
    if algebra.degree(head) > 2 or surplus or (factor := quotient(top, head**power)) is None:
        return None
    shift = quotient(algebra.part(polynomial, degree - 1), power * factor * head ** (power - 1))
    return head if shift is None else head + shift


def find_core(algebra: Algebra, expression: Polynomial) -> Polynomial | None:
    """A core of all the leaves."""
    leaves = list(algebra.leaves(expression))
    if not leaves:
        return algebra.jets[0]
    simplest = min(leaves, key=algebra.degree)
    for core in (guess_core(algebra, simplest), simplest if algebra.degree(simplest) <= 2 else None):
        if core is not None and all(peel(algebra, leaf, core) for leaf in leaves):
            return core
    return None


def peel(
    algebra: Algebra, polynomial: Polynomial, core: Polynomial, spare: int = 0
) -> tuple[Polynomial, Polynomial] | None:
    """Powers of ``algebra.core``, and a rest of at most the degree ``spare``, that add up to the polynomial."""
    powers, step = algebra.zero, algebra.degree(core)
    head = algebra.part(core, step)
    while (degree := algebra.degree(polynomial)) > spare:
        factor = None if degree % step else quotient(algebra.part(polynomial, degree), head ** (degree // step))
        if factor is None:
            return None
        powers += factor * algebra.core ** (degree // step)
        polynomial = polynomial - factor * core ** (degree // step)
    return powers, polynomial


def as_squares(algebra: Algebra, core: Polynomial) -> list[tuple[Fraction, Polynomial]] | None:
    """Positive weights and linear polynomials whose squares add up to the core, but for a term without jets."""
    squares = []
    while algebra.degree(core):
        terms = algebra.by_jets(core)
        jet = next((jet for jet in range(algebra.jet_count) if (jet, jet) in terms), None)
        if jet is None or not terms[jet, jet].is_constant() or (weight := algebra.number(terms[jet, jet])) < 0:
            return None
        squares.append((weight, core.derivative(jet) / rational(2 * weight)))
        core = core - rational(weight) * squares[-1][1] ** 2
    return squares


def components(algebra: Algebra, polynomial: Polynomial) -> list[Polynomial]:
    """The most parts that share no jet."""
    parts: list[tuple[set[int], Polynomial]] = []
    for monomial, coefficient in algebra.by_jets(polynomial).items():
        touched = [part for part in parts if part[0].intersection(monomial)]
        parts = [part for part in parts if not part[0].intersection(monomial)]
        jets = set(monomial).union(*(jets for jets, _ in touched))
        parts.append((jets, sum((terms for _, terms in touched), coefficient * algebra.monomial(monomial))))
    return [terms for _, terms in parts]


def nonlinear_part(algebra: Algebra, polynomial: Polynomial) -> Polynomial:
    """The terms beyond the quadratic ones."""
    return algebra.part(polynomial, 3, math.inf)
