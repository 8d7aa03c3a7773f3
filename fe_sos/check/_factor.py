"""The sum of the squares in a sparse Cholesky factor, in 64-bit integers that provably do not overflow."""

from fractions import Fraction

import numpy as np

from ._archive import Arrays, afford, require
from ._exact import ONE, Exact, Polynomials

FACTOR_BITS, WIDEST_PANEL = 52, 256
_LOW = 22  # bits of an entry's lower limb. The products are kept in the unit 4**_LOW.
_NEGLIGIBLE = 2**12  # in that unit: a smaller product goes to the diagonal at once, as most of the fill does


def factor_squares(evidence: Arrays, size: int) -> Polynomials:
    """A quadratic that is nowhere negative, and exceeds ``|F' v|^2`` only by rounding, for v = scales * (d, 1).

    F is given by dense panels of columns. Each entry of ``F F'`` is computed to within 2 units per panel, and an error
    e at (i, j) is made up for by adding ``|e|`` at (i, i) and (j, j).
    """
    shapes = evidence.ints("shapes", 0, size + 2, None, 2)
    heights, widths = shapes.T
    require(widths <= WIDEST_PANEL, f"A panel of the factor is wider than {WIDEST_PANEL}.")
    afford((heights.astype(object) * (heights + 1) // 2).sum())
    rows = evidence.ints("rows", 0, size + 1, heights.sum())
    values = evidence.ints("values", -(2**FACTOR_BITS), 2**FACTOR_BITS + 1, heights @ widths)
    scales = Exact.of(evidence.floats("scales", size + 1))
    keys, entries = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    norms, errors = np.zeros((2, size + 1), np.int64)
    panels = zip(
        np.split(rows, np.cumsum(heights)), np.split(values, np.cumsum(heights * widths)), shapes, strict=False
    )
    for own, panel, shape in panels:
        require(own[1:] > own[:-1], "The rows of a panel of the factor do not ascend.")
        high, low = panel.reshape(shape) >> _LOW, panel.reshape(shape) & (2**_LOW - 1)
        # By Cauchy's inequality the rows' norms bound every partial sum of high * high. The rest is far smaller.
        norms[own] += ((high * high >> 10) + (abs(high) >> 8) + 1).sum(axis=1)
        require(norms[own] <= 2**51, "A row of the factor is too long for its scale.")
        highs, mixed, lows = (np.einsum("ik,jk->ij", *pair) for pair in ((high, high), (high, low), (low, low)))
        product = highs + ((mixed + mixed.T + (lows >> _LOW)) >> _LOW)
        lower = own[:, None] >= own
        keys.append((own[:, None] * (size + 1) + own)[lower])
        entries.append(product[lower])
        errors[own] += 2 * len(own)
    places, labels = np.unique(np.concatenate(keys), return_inverse=True)
    sums, (i, j) = np.zeros(len(places), np.int64), np.divmod(places, size + 1)
    np.add.at(sums, labels, np.concatenate(entries))
    small = abs(sums) < _NEGLIGIBLE
    for side in (i, j):
        np.add.at(errors, side[small], abs(sums[small]))
    diagonal = np.flatnonzero(errors)
    i, j = np.append(i[~small], diagonal), np.append(j[~small], diagonal)
    ints = np.append(sums[~small], errors[diagonal]).astype(object) << (i != j).astype(int)
    monomials = np.where(np.column_stack([i, j]) == size, ONE, np.column_stack([i, j]))
    return Polynomials(0 * i, monomials, Exact(ints, Fraction(4**_LOW, 4**FACTOR_BITS)) * scales[i] * scales[j])
