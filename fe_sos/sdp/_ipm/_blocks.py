"""The slack and Gram matrices of all blocks, and the kernels that work on them.

A block's slack S and Gram matrix X are kept in their Nesterov-Todd scaling: a matrix g and a positive vector lambda
with ``X = g' diag(lambda) g`` and ``g S g' = diag(lambda)``. So X is semidefinite whatever rounding does. A search
direction is kept as ``ds = g dS g'`` and dx with ``dX = g' dx g``. S is never stored: it is evaluated from y.

A *point* is y followed by the factor of the constant term.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import EPSILON, Floats, Ints, offsets, sum_at
from .._problem import Block, BlockFamily, BlockSDP
from ._native import aligned_zeros, kernels
from ._workers import Workers

Scalings = list[tuple[Floats, Floats]]

# The steps that are tried, fine near one and ending in zero.
_LADDER = np.concatenate([1.12 * 0.99 ** np.arange(70), 0.55 * 0.95 ** np.arange(80), 0.5 ** np.arange(7, 40), [0]])
_ALWAYS_IN_LANES = 10  # up to this size even one block beats the calls to LAPACK
_LARGEST_IN_LANES = 72  # beyond it a batch leaves the cache
_CHUNK = 2**16  # entries that NumPy takes at once, so that its temporaries stay in the cache
_LARGEST_CONSTANT = 1e3  # times the linear terms: what a constant term may count for in the first point

_INDEX, _POINTER = ctypes.c_int64, ctypes.c_void_p


class _TemplateData(ctypes.Structure):
    _fields_ = [
        ("n", _INDEX),
        *((name, _POINTER) for name in ("start", "row", "column", "value")),
        ("value_stride", _INDEX),
        *((name, _POINTER) for name in ("g", "lambda", "dx", "ds", "identity", "elsewhere")),
    ]


class _FamilyData(ctypes.Structure):
    _fields_ = [
        *((name, _INDEX) for name in ("members", "width", "template_count", "largest")),
        ("variables", _POINTER),
        ("templates", _POINTER),
    ]


class _Template:
    def __init__(self, block: Block, width: int, to_lanes: Callable[[Floats], Floats], lanes: int, batches: int):
        n = self.size = block.size
        slots = block.slots % (width + 1)
        rows, columns = np.maximum(block.rows, block.columns), np.minimum(block.rows, block.columns)
        order = np.lexsort((columns, rows, slots))
        values = (block.values * block.multiplicity / 2)[..., order]
        if values.ndim == 1:
            self.values, stride = aligned_zeros(len(order), lanes), 0
            self.values[:] = values[:, None]
        else:
            self.values, stride = to_lanes(values), len(order)
        self.indices = [offsets(np.bincount(slots, minlength=width + 1))]
        self.indices += [np.ascontiguousarray(index[order], np.int64) for index in (rows, columns)]
        self.g, self.dx, self.ds = (aligned_zeros(batches, n, n, lanes) for _ in range(3))
        self.eigenvalues, self.identity = aligned_zeros(batches, n, lanes), aligned_zeros(batches, lanes)
        self.elsewhere: Floats | None = None
        data, state = [*self.indices, self.values], [self.g, self.eigenvalues, self.dx, self.ds, self.identity]
        self.data = _TemplateData(n, *(a.ctypes.data for a in data), stride, *(a.ctypes.data for a in state))

    def recentre(self, batches: slice, primal: float, dual: float, low: float, high: float) -> None:
        dx, ds, values = (np.moveaxis(a[batches], -1, 1) for a in (self.dx, self.ds, self.eigenvalues))
        here = values[..., None] * np.eye(self.size)
        product = np.add(here, dual * dx, order="C") @ np.add(here, primal * ds, order="C")
        product[~np.isfinite(product)] = 0  # LAPACK would raise, on this rank alone
        reached, vectors = np.linalg.eigh((product + product.swapaxes(2, 3)) / 2)
        change = np.maximum(np.clip(reached, low, high) - reached, -high)
        dx += 2 * (vectors * change[..., None, :]) @ vectors.swapaxes(2, 3) / (values[..., None] + values[..., None, :])


class _Family:
    def __init__(self, family: BlockFamily, variable_count: int) -> None:
        self.members, width = family.variables.shape
        largest = max((block.size for block in family.blocks), default=1)
        self.kernels = kernels("blocks.c")
        lanes = self.kernels.width
        if largest > _LARGEST_IN_LANES or (largest > _ALWAYS_IN_LANES and 2 * self.members < lanes):
            self.kernels, lanes = kernels("blocks.c", "-DUSE_BLAS"), 1
        self.batches = -(-self.members // lanes)
        self._member = np.minimum(np.arange(self.batches * lanes), self.members - 1).reshape(-1, lanes)
        self.variables = self.to_lanes(np.column_stack([family.variables, np.full(self.members, variable_count)]))
        self.variables = self.variables.astype(np.int64, copy=False)
        self.templates = [_Template(block, width, self.to_lanes, lanes, self.batches) for block in family.blocks]
        self.array = (_TemplateData * len(self.templates))(*(template.data for template in self.templates))
        pointers = self.variables.ctypes.data, ctypes.addressof(self.array)
        self.data = _FamilyData(self.members, width, len(self.templates), largest, *pointers)
        squares = sum(block.size**2 for block in family.blocks)
        self.scratch = lanes * (2 * width + 5 * largest**2 + 17 * largest + squares + 32)
        self.piece_count = self.members if width else 0

    def to_lanes(self, per_member: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(per_member[self._member], 1, -1))

    def from_lanes(self, batched: Floats) -> Floats:
        return np.moveaxis(batched, -1, 1).reshape(-1, *batched.shape[1:-1])[: self.members]


def block_memory(sdp: BlockSDP) -> float:
    """Bytes for the scalings, the direction, the best iterate, the Gram matrices and their temporaries."""
    return 8.0 * sum((7 * len(family) + 8) * block.size**2 for family, block in sdp.blocks())


class Blocks:
    """All blocks of this rank. Results are summed over the ranks."""

    def __init__(self, sdp: BlockSDP, workers: Workers) -> None:
        self._sdp, self._workers, self._team = sdp, workers, sdp.sharing.team
        self._families = [_Family(family, sdp.variable_count) for family in sdp.families]
        self._templates = [(family, template) for family in self._families for template in family.templates]
        scratch = max((family.scratch for family in self._families), default=0)
        self._scratch = [aligned_zeros(scratch) for _ in range(workers.count)]
        self.order = sum(family.members * template.size for family, template in self._templates)
        self.cubes = float(sum(family.members * template.size**3 for family, template in self._templates))

    def start_centred(self, y: Floats, theta: float = 0.0) -> bool:
        """Put X at the inverse of S, if S is positive definite."""
        point = np.append(y, 1 - theta)
        return not self._team.any(not self._run("centre", lambda *_: (point, float(theta))))

    def start_at_identity(self, gram: float) -> float:
        """Put X at a multiple of the identity. Returns the largest multiple that a shift of one adds to an S."""
        for (family, template), (_, block) in zip(self._templates, self._sdp.blocks(), strict=True):
            largest = np.broadcast_to(np.abs(block.values).max(axis=-1, initial=0), family.members)
            size = np.where(largest > 0, largest, 1.0)
            template.identity[:] = family.to_lanes(size * max(10, block.size))
            template.g[:] = np.eye(block.size)[:, :, None]
            # X must balance the cost, in which a huge constant term has no part.
            linear = np.abs(block.values[..., block.slots >= 0]).max(axis=-1, initial=0)
            size = np.where(linear > 0, np.minimum(size, _LARGEST_CONSTANT * linear), size)
            template.eigenvalues[:] = family.to_lanes(gram * max(10, block.size) / size)[:, None]
        return max((float(template.identity.max()) for _, template in self._templates), default=0.0)

    def start_at(self, grams: list[Floats], shifts: list[Floats]) -> None:
        """Put X at these matrices, and let the ``shifts`` take the identity's place; `advance` must follow."""
        for (family, template), gram, shift in zip(self._templates, grams, shifts, strict=True):
            values, vectors = np.linalg.eigh(gram)
            template.g[:] = family.to_lanes(vectors.transpose(0, 2, 1))
            template.eigenvalues[:] = family.to_lanes(np.maximum(values, EPSILON * values[:, -1:]))
            template.identity[:], template.elsewhere = 0.0, aligned_zeros(*template.g.shape)
            template.elsewhere[:] = family.to_lanes(shift)
            family.array[family.templates.index(template)].elsewhere = template.elsewhere.ctypes.data

    def scale_grams(self, factor: float) -> None:
        """Multiply X; `advance` must follow."""
        for _, template in self._templates:
            template.eigenvalues *= factor

    def advance(self, point: Floats, shift: float, step: float) -> tuple[bool, Floats, float]:
        """Take the dual step and rescale against the new S. Returns success, A*(X) with <F_0, X>, and <X, S>."""
        out, sums = self._outputs(len(point)), self._outputs(2)
        definite = self._run("advance", lambda _, t: (point, float(shift), float(step), out[t], sums[t]))
        adjoint = out.sum(axis=0)
        failures, constant, gap = self._team.sum(np.array([not definite, adjoint[-1], sums[:, 0].sum()]))
        return not failures, np.append(self._sdp.sharing.accumulate(adjoint[:-1]), constant), float(gap)

    def aim(self, target: float, weight: float) -> None:
        self._run("aim", lambda *_: (float(target), float(weight)))

    def recentre(self, primal: float, dual: float, low: float, high: float) -> None:
        """Add to dx what would bring the eigenvalues of X S between low and high, after steps of these lengths."""

        def work(thread: int) -> None:
            for family, template in self._templates:
                count = max(_CHUNK // template.dx[:1].size, 1)
                for first in range(thread * count, family.batches, self._workers.count * count):
                    template.recentre(slice(first, first + count), primal, dual, low, high)

        self._workers.each(work)

    def push(self, change: Floats, shift: float = 0.0) -> None:
        self._run("push", lambda *_: (change, float(shift)))

    def pull(self) -> Floats:
        out = self._outputs(self._sdp.variable_count + 1)
        self._run("pull", lambda _, t: (out[t],))
        return self._sdp.sharing.accumulate(out.sum(axis=0)[:-1])

    def copy_direction(self) -> list[tuple[Floats, Floats]]:
        return [(template.dx.copy(), template.ds.copy()) for _, template in self._templates]

    def restore_direction(self, saved: list[tuple[Floats, Floats]]) -> None:
        for (_, template), (dx, ds) in zip(self._templates, saved, strict=True):
            template.dx[:], template.ds[:] = dx, ds

    def limit_steps(self) -> tuple[float, float, Floats]:
        """The longest steps for S and X, then <X, dS>, <dX, S> and <dX, dS>."""
        reached, sums = np.zeros((self._workers.count, 8), np.int64), self._outputs(8)
        self._run("limit_steps", lambda _, t: (_LADDER, len(_LADDER), reached[t], sums[t]))
        rungs, totals = zip(*self._team.gather((reached.max(axis=0), sums.sum(axis=0))), strict=True)
        primal, dual = _LADDER[np.max(rungs, axis=0)[:2]]
        return float(primal), float(dual), np.sum(totals, axis=0)[:3]

    def schur(self, values: Floats, piece_at: Ints) -> Floats:
        """Write the pieces of the Schur matrix, numbered family after family, and return its diagonal."""
        starts = offsets(np.array([family.piece_count for family in self._families], dtype=np.int64))
        out = self._outputs(self._sdp.variable_count + 1)
        self._run("schur", lambda index, t: (values, piece_at[starts[index] :], out[t]))
        return self._sdp.sharing.accumulate(out.sum(axis=0)[:-1])

    def scalings(self, copy: bool = False) -> Scalings:
        return [(t.g.copy(), t.eigenvalues.copy()) if copy else (t.g, t.eigenvalues) for _, t in self._templates]

    def scaling_matrices(self) -> list[Floats]:
        return [family.from_lanes(template.g) for family, template in self._templates]

    def grams(self, scalings: Scalings) -> list[Floats]:
        grams = []
        for (family, _), (g, eigenvalues) in zip(self._templates, scalings, strict=True):
            root = np.ascontiguousarray(family.from_lanes(g * np.sqrt(eigenvalues)[:, :, None]))
            grams.append(root.transpose(0, 2, 1) @ root)
        return grams

    def _outputs(self, size: int) -> Floats:
        return np.zeros((self._workers.count, size))

    def _run(self, kernel: str, arguments: Callable[[int, int], tuple[Any, ...]]) -> bool:
        count = self._workers.count

        def work(thread: int) -> bool:
            succeeded = True
            for index, family in enumerate(self._families):
                share = (thread + index) % count  # spreads the families that have one batch
                first, last = family.batches * share // count, family.batches * (share + 1) // count
                if first < last:
                    call = family.data, first, last, self._scratch[thread], *arguments(index, thread)
                    succeeded &= bool(family.kernels(kernel, *call))
            return succeeded

        return all(self._workers.each(work))


def column_norms(sdp: BlockSDP) -> Floats:
    """The Frobenius norm of each variable's coefficient matrices, and then of the constant term."""
    size = sdp.variable_count + 1
    squares = np.zeros(size)
    for family, block in sdp.blocks():
        squares += sum_at(family.entry_variables(block) % size, block.values**2 * block.multiplicity, size)
    return np.sqrt(np.append(sdp.sharing.accumulate(squares[:-1]), sdp.sharing.team.sum(squares[-1])))
