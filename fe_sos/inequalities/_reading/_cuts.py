"""Further vertices that make the relaxations converge sooner. Any choice of them is true."""

import numpy as np

from ..._core import Floats, InputError, nearest, rational
from ._domain import Partition
from ._layout import Layout
from ._smooth import expand
from ._terms import Monomial, Terms, factor_values

_GRADING = 4.0  # of the pieces towards a singular end: 1 / r is then a series of about 30 terms on each
_APART = 1.5  # the least ratio between the distances of two vertices from that end
_DEEPEST = 20
_CONTRAST = 500.0  # of a leading coefficient on one piece: beyond it, tails need a high degree and rounding shows
_UNRESOLVED = 1e-8  # a relative remainder of a smooth coefficient that would show in the bracket
_ENOUGH, _SHORTEST = 24, 2.0**-10  # pieces, and a share of the interval: a true singularity is never resolved
_SAMPLES = -np.cos(np.pi * np.arange(33) / 32)


def grade(partition: Partition, end: int, depth: int) -> None:
    """Require ``depth`` ever shorter pieces towards an end, or more if the piece at that end is shorter yet."""
    start = partition.vertices[0 if end < 0 else -1]
    distances = np.sort(np.abs(partition.vertices - start))
    steps = distances[-1] / _GRADING ** np.arange(1, _DEEPEST + 1)
    above = np.searchsorted(distances, steps)
    wanted = (_APART * distances[above - 1] < steps) & (_APART * steps < distances[above])
    partition.require(start - end * steps[wanted & ((above > 1) | (np.arange(_DEEPEST) < depth))])


def resolve(integrand: Terms, layout: Layout, skipped: set[int]) -> None:
    """Require a vertex in each piece whose coefficients are too sharp for one series, or span too many magnitudes."""
    partition, pieces, points = layout.partition, layout.pieces, []
    inside: dict[int, Terms] = {}
    for monomial, coefficient in integrand.items() if len(partition) < _ENOUGH else ():
        for piece in {pieces[atom.field] for atom in monomial.fields if not atom.end} - skipped:
            inside.setdefault(piece, {})[monomial] = coefficient
    for piece, terms in inside.items():
        is_long = partition.radius(piece) * 2 > rational(_SHORTEST * np.ptp(partition.vertices))
        places = [0.0] if is_long and not all(map(_is_resolved, terms)) else _halfway(terms)
        points += [nearest(partition.position(piece)(rational(place))) for place in places]
    partition.require(points)


def _is_resolved(monomial: Monomial) -> bool:
    try:
        series, error = expand(monomial.factors)
    except InputError:
        return False
    return bool(error <= _UNRESOLVED * np.abs(series).sum() or not series.any())


def _halfway(terms: Terms) -> list[float]:
    """Where a leading coefficient of high contrast, without decisions, is near the geometric mean of its extremes."""
    squares = {m.fields[0] for m in terms if len(m.fields) == 2 and m.fields[0] == m.fields[1] and not m.fields[0].end}
    for atom in sorted({atom.field: atom for atom in sorted(squares)}.values()):
        own = {monomial: each for monomial, each in terms.items() if monomial.fields == (atom, atom)}
        if any(monomial.decisions for monomial in own) or all(len(own[m]) == 1 and not m.factors for m in own):
            continue
        values = _sampled(own)
        if np.isfinite(values).all() and 0 < values.min() < values.max() / _CONTRAST:
            return [
                _SAMPLES[1 + np.argmin(np.abs(2 * np.log(values[1:-1]) - np.log(values.min()) - np.log(values.max())))]
            ]
    return []


def _sampled(terms: Terms) -> Floats:
    points = list(map(rational, _SAMPLES))
    with np.errstate(all="ignore"):
        parts = [factor_values(m.factors, _SAMPLES) * [nearest(each(t)) for t in points] for m, each in terms.items()]
        return np.sum(parts, axis=0)
