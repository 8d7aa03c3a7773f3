"""The order of elimination, and what it leaves for the unknowns that ranks share."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_sos.sdp._ipm import _ordering
from fe_sos.sdp._ipm._fronts import Analysis, Factorization
from fe_sos.sdp._ipm._ordering import KEPT, POSITIVE
from fe_sos.sdp._ipm._workers import Workers


def grid(columns, rows, per_vertex, per_edge):
    """One piece for each square, with unknowns on its vertices and edges. The first ones lie on the left side."""
    sizes = np.zeros((2 * columns + 1, 2 * rows + 1), int)
    sizes[::2, ::2], sizes[1::2, ::2], sizes[::2, 1::2] = per_vertex, per_edge, per_edge
    numbers = np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
    places = np.arange(sizes.size).reshape(sizes.shape)
    squares = [places[i : i + 3, j : j + 3] for i in range(0, 2 * columns, 2) for j in range(0, 2 * rows, 2)]
    return np.array([np.concatenate([numbers[place] for place in square.ravel()]) for square in squares]), sizes


def test_ordering_the_regions_again_saves_flops(monkeypatch):
    table, sizes = grid(16, 8, 10, 40)
    signs = np.full(sizes.sum(), POSITIVE)
    greedy = Analysis([table], signs, 1)
    monkeypatch.setattr(_ordering, "_REGION_SIZES", [])
    assert sorted(greedy.order) == list(range(len(signs))) and greedy.flops < 0.95 * Analysis([table], signs, 1).flops


def test_the_pieces_take_hardly_any_memory_of_their_own():
    table, sizes = grid(16, 8, 10, 40)
    analysis = Analysis([table], np.full(sizes.sum(), POSITIVE), 1)
    assert analysis.factor_size < analysis.panel_sizes.sum() + 0.1 * analysis.piece_sizes.sum()


@pytest.mark.parametrize("threads", [1, 3])
@settings(max_examples=6)
@given(columns=st.integers(3, 7), rows=st.integers(3, 6), per_edge=st.integers(8, 14), seed=st.integers(0, 2**16))
def test_the_kept_unknowns_get_their_schur_complement_in_their_own_order(threads, columns, rows, per_edge, seed):
    table, sizes = grid(columns, rows, 7, per_edge)
    generator, size, width = np.random.default_rng(seed), sizes.sum(), table.shape[1]
    names = generator.permutation(size)
    table, kept = names[table], np.isin(np.arange(size), names[: sizes[0].sum()])
    roots = generator.normal(size=(len(table), width, 2 * width))
    pieces, matrix = roots @ roots.swapaxes(1, 2), np.zeros((size, size))
    np.add.at(matrix, (table[:, :, None], table[:, None]), pieces)
    factorization = Factorization(Analysis([table], np.where(kept, KEPT, POSITIVE), threads), Workers(threads))
    factorization.values[:] = np.nan
    factorization.values[factorization.analysis.value_places()] = pieces[:, *np.tril_indices(width)].ravel()
    assert factorization.factor(matrix.diagonal().copy(), 0, 1e-15, 1e-10) == 0
    across = matrix[~kept][:, kept]
    expected = matrix[kept][:, kept] - across.T @ np.linalg.solve(matrix[~kept][:, ~kept], across)
    assert np.triu(factorization.kept_matrix()[:, : kept.sum()]) == pytest.approx(np.triu(expected), abs=1e-9)
