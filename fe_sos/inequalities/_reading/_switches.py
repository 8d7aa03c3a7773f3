"""Where a function of position changes its sign."""

from flint import arb, ctx, fmpq

from ..._core import EPSILON, Rational, rational
from ...polynomials import Polynomial
from ._terms import Terms, enclosure

_PRECISION = 128  # bits
_SLIVER = 4 * EPSILON  # of the coordinates: a sign may be unknown on so short a stretch, as a vertex is itself rounded
_FINEST = 2**24  # parts of a sliver, so that a simple root is found to more digits than a float has
_MOST_BALLS = 20000


def roots_inside(polynomial: Polynomial, position: Polynomial) -> list[Rational]:
    """The positions where a polynomial on (-1, 1) changes its sign."""
    roots = []
    for factor in (factor for factor, order in polynomial.factor()[1] if order % 2):
        with ctx.workprec(_PRECISION):
            near = [root.real.mid().fmpq() for root, _ in factor.complex_roots() if root.imag == 0]
        roots += [-factor[0] / factor[1]] if factor.degree() == 1 else near
    return [position(root) for root in roots if -1 < root < 1]


def sign_and_switches(terms: Terms, position: Polynomial) -> tuple[float, list[Rational]] | None:
    """The first sign of smooth terms on (-1, 1), and the positions where it changes. None if that cannot be proved.

    Balls are halved until each excludes zero. What is left must be slivers.
    """
    sliver = rational(_SLIVER) * (abs(position[0]) + position[1]) / position[1]
    known: list[tuple[Rational, Rational, float]] = []
    pending = [(fmpq(-1), fmpq(1))]
    with ctx.workprec(_PRECISION):
        for _ in range(_MOST_BALLS):
            if not pending:
                break
            low, high = pending.pop()
            value = enclosure(terms, arb(low).union(arb(high)))
            if value > 0 or value < 0:
                known.append((low, high, 1.0 if value > 0 else -1.0))
            elif (high - low) * _FINEST > sliver:
                pending += [((low + high) / 2, high), (low, (low + high) / 2)]
    if pending or not known or max(known[0][0] + 1, 1 - known[-1][1]) > sliver:
        return None
    gaps = [(left[1], right[0], left[2] != right[2]) for left, right in zip(known, known[1:], strict=False)]
    if any(high - low > sliver for low, high, _ in gaps):
        return None
    changes = [(low + high) / 2 for low, high, differs in gaps if differs]
    sign = next((sign for _, high, sign in known if high > sliver - 1), known[0][2])
    return sign, [position(change) for change in changes if abs(change) < 1 - sliver]
