"""Small SDPs with known answers, and their matrices worked out entry by entry."""

from pathlib import Path

import numpy as np
import pytest

from fe_sos.sdp import Block, BlockFamily, BlockSDP

SDPLIB = Path(__file__).resolve().parents[2] / "shared/sdplib"


def sdplib(name):
    path = SDPLIB / f"{name}.dat-s"
    if not path.exists():
        pytest.skip("the SDPLIB problems are not in ../shared/sdplib")
    return path


def coefficients(sdp):
    """For each block of each member, in the order of the Gram matrices: the stack F_0, F_1, ..."""
    stacks = []
    for family, block in sdp.blocks():
        values = np.broadcast_to(block.values, (len(family), len(block.slots)))
        for variables, own in zip(family.variables, values, strict=True):
            stack = np.zeros((1 + sdp.variable_count, block.size, block.size))
            for row, column, slot, value in zip(block.rows, block.columns, block.slots, own, strict=True):
                for place in {(row, column), (column, row)}:
                    stack[0 if slot < 0 else 1 + variables[slot]][place] += value
            stacks.append(stack)
    return stacks


def assert_same_blocks(left, right):
    """Two lists of stacks are equal but for their order."""
    left, right = (sorted((stack.shape, stack.ravel().tolist()) for stack in stacks) for stacks in (left, right))
    assert left == right


def from_stacks(cost, stacks, **rest):
    """The SDP with one block for each stack of symmetric matrices F_0, F_1, ..."""
    families = []
    for stack in map(np.array, stacks):
        terms, rows, columns = np.nonzero(np.triu(stack))
        block = Block(stack.shape[1], rows, columns, terms - 1, stack[terms, rows, columns].astype(float))
        families.append(BlockFamily(np.arange(len(cost))[None], (block,)))
    return BlockSDP(np.array(cost, float), tuple(families), **rest)


def planted(seed, sizes=(3, 1, 4, 1, 2), variables=4, equalities=1):
    """A random SDP built around a complementary primal and dual point, and its optimal value."""
    random = np.random.default_rng(seed)
    y = random.normal(size=variables)
    rows = random.normal(size=(equalities, variables))
    cost = rows.T @ random.normal(size=equalities)
    stacks = []
    for size in sizes:
        stack = random.normal(size=(1 + variables, size, size))
        stack += stack.transpose(0, 2, 1)
        basis = np.linalg.qr(random.normal(size=(size, size)))[0]
        active = np.arange(size) < size // 2
        stack[0] = (basis * ~active) @ basis.T - np.tensordot(y, stack[1:], 1)
        cost += np.tensordot(stack[1:], (basis * active) @ basis.T, 2)
        stacks.append(stack)
    return from_stacks(cost, stacks, offset=1 / 3, equalities=rows, rhs=rows @ y), 1 / 3 + cost @ y


def chain(members=5):
    """Minimize the sum of y while all [[y_i, k], [k, y_i+1]] are positive semidefinite, for k = 1 and k = 1/2.

    One family with two templates, repeated entries, both triangles and values per member. For an odd number of members,
    the blocks 0, 2, ... each need y_i + y_i+1 >= 2, so y = 1 is optimal.
    """
    rows, columns, slots = np.array([[0, 1, 0, 1], [0, 1, 1, 0], [0, 1, -1, -1]])
    values = np.column_stack([np.ones((members, 2)), np.arange(members), 1 - np.arange(members)])
    blocks = Block(2, rows, columns, slots, values), Block(2, rows, columns, slots, np.array([1, 1, 0.25, 0.25]))
    family = BlockFamily(np.arange(members)[:, None] + np.arange(2), blocks)
    return BlockSDP(np.ones(members + 1), (family,), offset=-2.0), members - 1.0
