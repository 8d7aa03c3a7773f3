"""The sum of the squares in a sparse Cholesky factor, in 64-bit integers that provably do not overflow."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ._archive import Arrays, afford, require
from ._exact import ONE, Exact, Polynomials

FACTOR_BITS, WIDEST_PANEL = 52, 256
_LOW = 22  # bits of an entry's lower limb. The products are kept in the unit 4**_LOW.
_STRIP = 64  # rows of a product at a time, so that little more than one triangle is computed
_NEGLIGIBLE = 2**12  # in that unit: a smaller product goes to the diagonal at once, as most of the fill does


def factor_squares(evidence: Arrays, size: int) -> Polynomials:
    """A quadratic that is nowhere negative, and exceeds ``|F' v|^2`` only by rounding, for v = scales * (d, 1).

    F is given by dense panels of columns. Each entry of ``F F'`` is computed to within 2 units per panel, and an error
    e at (i, j) is made up for by adding ``|e|`` at (i, i) and (j, j).
    """
    heights, widths = evidence.ints("shapes", 0, size + 2, None, 2).T
    require(widths <= WIDEST_PANEL, f"A panel of the factor is wider than {WIDEST_PANEL}.")
    rows = evidence.ints("rows", 0, size + 1, heights.sum())
    values = evidence.ints("values", -(2**FACTOR_BITS), 2**FACTOR_BITS + 1, heights @ widths)
    scales = Exact.of(evidence.floats("scales", size + 1))
    numbers = np.repeat(np.arange(len(heights)), heights)
    require((np.diff(rows) > 0) | (np.diff(numbers) > 0), "The rows of a panel of the factor do not ascend.")
    last, errors = np.zeros((2, size + 1), np.int64)
    np.maximum.at(last, rows, numbers)
    np.add.at(errors, rows, 2 * heights[numbers])
    panels = zip(np.split(rows, np.cumsum(heights)), np.split(values, np.cumsum(heights * widths)), strict=True)
    terms, count = [], 0
    for i, j, sums in _entries(_products(panels, size), last):
        small = abs(sums) < _NEGLIGIBLE
        for side in (i, j):
            np.add.at(errors, side[small], abs(sums[small]))
        terms.append((i[~small], j[~small], sums[~small]))
        afford(count := count + len(terms[-1][0]))
    diagonal = np.flatnonzero(errors)
    i, j, sums = map(np.concatenate, zip(*terms, (diagonal, diagonal, errors[diagonal]), strict=True))
    ints = sums.astype(object) << (i != j).astype(int)
    monomials = np.where(np.column_stack([i, j]) == size, ONE, np.column_stack([i, j]))
    return Polynomials(0 * i, monomials, Exact(ints, Fraction(4**_LOW, 4**FACTOR_BITS)) * scales[i] * scales[j])


def _products(panels: Any, size: int) -> Iterator[tuple[Any, Any]]:
    """The rows of each panel P, and ``P P'``."""
    norms = np.zeros(size + 1, np.int64)
    for own, values in panels:
        afford(len(own), len(own))
        panel = values.reshape(len(own), len(values) // max(len(own), 1))
        high, low = panel >> _LOW, panel & (2**_LOW - 1)
        # By Cauchy's inequality the rows' norms bound every partial sum. Squared, they are at most 2**61 for high,
        # 2**52 for low, and so less than 2**62 for high + low.
        norms[own] += ((high * high >> 10) + (abs(high) >> 8) + 1).sum(axis=1)
        require(norms[own] <= 2**51, "A row of the factor is too long for its scale.")
        highs, lows, sums = map(_square, (high, low, high + low))
        yield own, highs + ((sums - highs - lows + (lows >> _LOW)) >> _LOW)


def _square(limbs: Any) -> Any:
    """``limbs limbs'``."""
    square = np.empty((len(limbs), len(limbs)), np.int64)
    for first in range(0, len(limbs), _STRIP):
        last = first + _STRIP
        strip = np.einsum("ik,jk->ij", limbs[first:last], limbs[:last])
        square[first:last, :last], square[:last, first:last] = strip, strip.T
    return square


def _entries(products: Iterator[tuple[Any, Any]], last: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Of the sum of the products, one of (i, j) and (j, i). Row i occurs in none after the number ``last[i]``.

    A finished row is given out at once, so that the fill is never held as a whole. What is left of a sum waits until
    its next row is finished.
    """
    waiting: dict[int, list[tuple[Any, Any]]] = {}
    held = 0
    for number, (rows, total) in enumerate(products):
        if blocks := waiting.pop(number, []):
            held -= sum(block.size for _, block in blocks)
            blocks.append((rows, total))
            rows = np.unique(np.concatenate([own for own, _ in blocks]))
            afford(len(rows), len(rows))
            total = np.zeros((len(rows), len(rows)), np.int64)
            for own, block in blocks:
                places = np.searchsorted(rows, own)
                total[places[:, None], places] += block
        done = last[rows] == number
        i, j = np.nonzero(~done | (rows[done, None] >= rows))
        yield rows[done][i], rows[j], total[done][i, j]
        if len(rest := rows[~done]):
            waiting.setdefault(int(last[rest].min()), []).append((rest, total[~done][:, ~done]))
            afford(held := held + len(rest) ** 2)
