"""Dual points with little residual, so that they can prove a bound whatever the size of the variables."""

from collections.abc import Iterator

import numpy as np

from ..._core import Floats, checkpoint
from ...sdp import NEGLIGIBLE_ROWS, BlockSDP, corrected, on_face

_NEGLIGIBLE_BLOCK = 1e-7  # a trace, relative to the largest, that may stand for zero
_THICKNESSES = (1e-9, 1e-6, 1e-3)  # additions to the diagonals, relative to their largest entry


def candidate_grams(problem: BlockSDP, grams: list[Floats]) -> Iterator[list[Floats]]:
    """Gram matrices near the solver's with little residual, and then some further inside the cone."""
    if not all(np.isfinite(gram).all() for gram in grams):
        return

    def polished(start: list[Floats]) -> list[Floats]:
        return corrected(problem, (start, np.zeros(0)), np.ones(problem.variable_count, bool), np.zeros(0, bool))[0]

    # What nothing holds against must have a Gram matrix of exactly zero, which a solver only approaches.
    diagonals = [np.einsum("mii->mi", gram) for gram in grams]
    traces = [np.broadcast_to(each.sum(axis=1, keepdims=True), each.shape) for each in diagonals]
    largest, heaviest = (max(each.max() for each in parts) for parts in (diagonals, traces))
    faces = [[each > 0 for each in diagonals], [each > _NEGLIGIBLE_BLOCK * heaviest for each in traces]]
    faces += [[each > share * largest for each in diagonals] for share in NEGLIGIBLE_ROWS]
    starts = []
    for masks in {b"".join(mask.tobytes() for mask in masks): masks for masks in faces}.values():
        starts.append(list(map(on_face, grams, masks)))
        yield polished(starts[-1])
    yield grams
    # These give a poor bound, but confine the variables better.
    for thickness in _THICKNESSES:
        for start in starts:
            checkpoint()
            yield polished([gram + thickness * largest * np.eye(gram.shape[1]) * (gram != 0) for gram in start])
