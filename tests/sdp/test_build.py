"""The builders, against matrices filled entry by entry."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sdp_samples import assert_same_blocks, coefficients

from fe_sos import InputError
from fe_sos.sdp import BlockSDP
from fe_sos.sdp._build import dense_family, from_entries


@settings(max_examples=100)
@given(st.lists(st.integers(1, 3), max_size=8), st.integers(0, 25), st.integers(0, 2**32))
def test_entries_give_their_matrices(sizes, count, seed):
    random = np.random.default_rng(seed)
    block = random.integers(len(sizes), size=count) if sizes else np.zeros(0, int)
    row, column = random.integers(np.array(sizes, int)[block], size=(2, len(block)))
    variable, value = random.integers(-1, 3, size=(2, len(block)))
    expected = [np.zeros((4, size, size)) for size in sizes]
    for b, v, i, j, x in zip(block, variable, row, column, value, strict=True):
        for place in {(i, j), (j, i)}:
            expected[b][v + 1][place] += x
    assert_same_blocks(coefficients(from_entries([1, 2, 3], sizes, block, variable, row, column, value)), expected)


@pytest.mark.parametrize(("values", "shape"), [([2, 3] * 3, (2,)), ([1, 2, 3, 4, 5, 6], (3, 2))])
def test_blocks_of_one_pattern_share_a_template(values, shape):
    sdp = from_entries(np.ones(4), [2] * 3, [0, 0, 1, 1, 2, 2], [0, 1, 1, 2, 2, 3], [0, 1] * 3, [0, 0] * 3, values)
    ((family, block),) = sdp.blocks()
    assert family.variables.tolist() == [[0, 1], [1, 2], [2, 3]]
    assert block.values.shape == shape


def test_offset_and_equalities_are_passed_on():
    sdp = from_entries([1], [1], [0], [0], [0], [0], [1], 5.0, equalities=np.array([[2.0]]), rhs=[3])
    assert (sdp.offset, sdp.equalities.toarray().tolist(), sdp.rhs.tolist()) == (5, [[2]], [3])


@pytest.mark.parametrize(
    "change",
    [
        {"block": [1]},
        {"block": [-1]},
        {"variable": [1]},
        {"variable": [-2]},
        {"row": [2]},
        {"row": [0.5]},
        {"column": [-1]},
        {"column": [0, 0]},
        {"value": [np.nan]},
        {"value": [1, 2]},
        {"sizes": [0]},
    ],
    ids=str,
)
def test_bad_entries_are_refused(change):
    good = {"sizes": [2], "block": [0], "variable": [0], "row": [0], "column": [1], "value": [1.0]}
    with pytest.raises(InputError):
        from_entries([1], **(good | change))


@pytest.mark.parametrize("members", [(), (2,)])
def test_dense_family_takes_symmetric_parts(members):
    stack = np.random.default_rng(0).integers(-1, 2, size=(*members, 3, 3, 3))
    table = np.array([[2, 0], [1, 2]])
    found = coefficients(BlockSDP(np.ones(3), (dense_family(table, stack),)))
    for variables, own, matrices in zip(table, np.broadcast_to(stack, (2, 3, 3, 3)), found, strict=True):
        expected = np.zeros((4, 3, 3))
        expected[[0, *variables + 1]] = (own + own.transpose(0, 2, 1)) / 2
        assert np.array_equal(matrices, expected)


def test_dense_family_needs_a_matrix_per_variable():
    with pytest.raises(InputError, match="3 square matrices"):
        dense_family([0, 1], np.ones((2, 2, 2)))
