"""The block SDP that every method builds and every back end solves."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core import Floats, InputError, Ints, Sharing, sum_at

CONSTANT = -1


@dataclass(frozen=True)
class Block:
    """A template for a symmetric matrix that is affine in the variables of a family's member.

    Entry ``e`` adds ``values[e]`` times the member's variable number ``slots[e]`` at ``(rows[e], columns[e])`` and at
    its mirror image. Entries may repeat and lie in either triangle. `BlockSDP` checks them.

    Parameters
    ----------
    size : int
        The number of rows.
    rows, columns : ndarray of int
        The place of each entry, from zero.
    slots : ndarray of int
        The variable of each entry, among those of the member. The slot -1 stands for the number one.
    values : ndarray
        One row for all members, or a row per member.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> rows, columns, slots = np.array([[0, 1, 1], [0, 0, 1], [0, -1, 0]])
    >>> block = sdp.Block(2, rows, columns, slots, np.ones(3))  # [[y, 1], [1, y]]
    >>> problem = sdp.BlockSDP([1.0], (sdp.BlockFamily(np.array([[0]]), (block,)),))
    >>> round(sdp.solve(problem).objective, 4)
    1.0
    """

    size: int
    rows: Ints
    columns: Ints
    slots: Ints
    values: Floats

    @property
    def multiplicity(self) -> Floats:
        """How often each entry stands in the full matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0)


@dataclass(frozen=True)
class BlockFamily:
    """Members that share their templates: each has one matrix per block, in its own few variables.

    Parameters
    ----------
    variables : ndarray of int
        A row for each member, with the numbers of its variables, which are distinct.
    blocks : tuple of Block
        The templates.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> zero = np.array([0])
    >>> block = sdp.Block(1, zero, zero, zero, np.array([2.0]))  # [[2 y]]
    >>> family = sdp.BlockFamily(np.array([[0], [1]]), (block,))
    >>> family.matrices(block, np.array([3.0, 4.0])).tolist()
    [[[6.0]], [[8.0]]]
    """

    variables: Ints
    blocks: tuple[Block, ...]

    def __len__(self) -> int:
        return len(self.variables)

    def entry_variables(self, block: Block) -> Ints:
        """Look up the variable of each entry of each member.

        Parameters
        ----------
        block : Block
            One of the templates.

        Returns
        -------
        ndarray of int
            A row for each member, with -1 for the constant.
        """
        return np.column_stack([self.variables, np.full(len(self), CONSTANT)])[:, block.slots]

    def matrices(self, block: Block, y: Floats, constant: float = 1.0) -> Floats:
        """Evaluate a block for every member.

        Parameters
        ----------
        block : Block
            One of the templates.
        y : ndarray
            All variables of the SDP.
        constant : float, default 1
            The factor of the constant part.

        Returns
        -------
        ndarray
            Of the shape (members, size, size).
        """
        size = block.size
        terms = np.append(y, constant)[self.entry_variables(block)] * (block.values * block.multiplicity / 2)
        places = np.arange(len(self))[:, None] * size**2 + block.rows * size + block.columns
        half = sum_at(places, terms, len(self) * size**2).reshape(len(self), size, size)
        return half + half.transpose(0, 2, 1)


@dataclass(frozen=True)
class BlockSDP:
    """Minimize ``offset + cost @ y`` while every block is positive semidefinite and ``equalities @ y == rhs``.

    With blocks ``F_0 + sum(y_i F_i)``, the dual maximizes ``offset - <F_0, X> + rhs @ multipliers`` over positive
    semidefinite Gram matrices X with ``<F_i, X> + (equalities.T @ multipliers)_i == cost_i``.

    Parameters
    ----------
    cost : array_like
        One number per variable.
    families : tuple of BlockFamily
        The blocks. Families without members are dropped.
    offset : float, default 0
        The constant in the cost.
    equalities : sparse or dense matrix, optional
        A row for each equality. Rows may be dependent.
    rhs : array_like, optional
        One number per equality.
    interior : array_like, optional
        A point at which every block is positive definite. The interior-point solver starts there.
    sharing : Sharing, optional
        Under MPI each rank holds its own families and equality rows, and their variables; this identifies the common
        ones. ``cost``, ``offset`` and ``interior`` then agree between ranks. Rows may repeat another rank's.

    Raises
    ------
    InputError
        If the shapes do not fit, an index is out of range, or the data are not finite.

    Examples
    --------
    >>> import numpy as np
    >>> from fe_sos import sdp
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])  # its largest eigenvalue is the least y with y I - A semidefinite
    >>> problem = sdp.BlockSDP([1.0], (sdp.dense_family([[0]], [-A, np.eye(2)]),))
    >>> print(problem)
    SDP with 1 variables, 0 equalities and 1 blocks of size up to 2
    """

    cost: Floats
    families: tuple[BlockFamily, ...]
    offset: float = 0.0
    equalities: sparse.csr_array = None  # type: ignore[assignment]
    rhs: Floats = field(default_factory=lambda: np.zeros(0))
    interior: Floats | None = None
    sharing: Sharing = field(default_factory=Sharing)

    def __post_init__(self) -> None:
        if self.interior is not None:
            object.__setattr__(self, "interior", np.asarray(self.interior, dtype=float))
        object.__setattr__(self, "cost", np.asarray(self.cost, dtype=float))
        object.__setattr__(self, "rhs", np.asarray(self.rhs, dtype=float))
        object.__setattr__(self, "families", tuple(family for family in self.families if len(family)))
        given = (0, self.cost.size) if self.equalities is None else self.equalities
        equalities = sparse.csr_array(given, dtype=float, copy=True)
        equalities.sum_duplicates()
        equalities.eliminate_zeros()
        object.__setattr__(self, "equalities", equalities)
        with self.sharing.team.shared_errors():
            self._check()

    @property
    def variable_count(self) -> int:
        """The number of variables on this rank."""
        return len(self.cost)

    def with_cost(self, cost: Floats, offset: float = 0.0) -> "BlockSDP":
        """Make an SDP with another cost and the same constraints, which are not checked again.

        Parameters
        ----------
        cost : array_like
            One number per variable.
        offset : float, default 0
            The constant in the new cost.

        Returns
        -------
        BlockSDP
            It shares the constraints' arrays with this one.

        Raises
        ------
        InputError
            If the cost has another length, or is not finite.
        """
        cost = np.asarray(cost, dtype=float)
        valid = cost.shape == self.cost.shape and np.isfinite(cost).all() and np.isfinite(offset)
        self.sharing.team.require(valid, "The cost must have one finite entry per variable.")
        other = copy(self)
        other.__dict__.update(cost=cost, offset=float(offset))
        return other

    def blocks(self) -> Iterator[tuple[BlockFamily, Block]]:
        """Go through the templates, in the order in which a solution lists the Gram matrices.

        Returns
        -------
        iterator of tuple
            Each `BlockFamily` with each of its templates.
        """
        return ((family, block) for family in self.families for block in family.blocks)

    def adjoint(self, grams: list[Floats], absolute: bool = False) -> Floats:
        """Take the inner products of this rank's data with Gram matrices X.

        Parameters
        ----------
        grams : list of ndarray
            One array of the shape (members, size, size) for each of `blocks`.
        absolute : bool, default False
            Take the absolute value of each entry of the data.

        Returns
        -------
        ndarray
            ``<F_i, X>`` for every variable, and then ``<F_0, X>``.
        """
        size = self.variable_count + 1
        total = np.zeros(size)
        for (family, block), gram in zip(self.blocks(), grams, strict=True):
            weights = (np.abs(block.values) if absolute else block.values) * block.multiplicity
            total += sum_at(family.entry_variables(block) % size, gram[:, block.rows, block.columns] * weights, size)
        return total

    def row_combination(self, multipliers: Floats) -> Floats:
        """Form ``equalities.T @ multipliers`` over the rows of all ranks. Collective.

        Parameters
        ----------
        multipliers : ndarray
            One for each of this rank's equalities.

        Returns
        -------
        ndarray
            One number for each of this rank's variables. The ranks agree on those that they share.
        """
        return self.sharing.accumulate(self._transposed @ multipliers)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.equalities.T.tocsr()

    def __str__(self) -> str:
        sizes = [block.size for _, block in self.blocks()]
        count = sum(len(family) for family, _ in self.blocks())
        return (
            f"SDP with {self.variable_count} variables, {len(self.rhs)} equalities "
            f"and {count} blocks of size up to {max(sizes, default=0)}"
        )

    def _check(self) -> None:
        # The compiled kernels trust these indices.
        if self.cost.ndim != 1 or self.rhs.ndim != 1 or self.equalities.shape != (len(self.rhs), len(self.cost)):
            raise InputError("The cost and rhs must be vectors, and the equalities a matrix of len(rhs) x len(cost).")
        if self.interior is not None and np.shape(self.interior) != self.cost.shape:
            raise InputError("The interior point must have one entry per variable.")
        data = [self.cost, self.rhs, self.equalities.data, np.array(self.offset)]
        if not all(np.isfinite(array).all() for array in data + [block.values for _, block in self.blocks()]):
            raise InputError("The SDP holds NaN or infinity. Give finite data.")
        for family in self.families:
            ordered = np.sort(family.variables, axis=-1)
            if ordered.ndim != 2 or not _within(ordered, 0, self.variable_count) or (np.diff(ordered) == 0).any():
                raise InputError(f"Each member of a family needs distinct variables below {self.variable_count}.")
        for family, block in self.blocks():
            shape = block.slots.shape
            if not (
                block.size >= 1
                and len(shape) == 1
                and block.rows.shape == block.columns.shape == shape
                and block.values.shape in (shape, (len(family), *shape))
                and _within(block.rows, 0, block.size)
                and _within(block.columns, 0, block.size)
                and _within(block.slots, CONSTANT, family.variables.shape[1])
            ):
                raise InputError("Each entry of a block needs a row and column inside it, a valid slot and a value.")


def _within(indices: Ints, low: int, high: int) -> bool:
    return indices.dtype.kind == "i" and bool(np.all((indices >= low) & (indices < high)))
