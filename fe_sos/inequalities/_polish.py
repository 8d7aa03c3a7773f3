"""Remove the residual of a dual point, so that it can prove a bound whatever the size of the variables."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core import EPSILON, Floats, Ints, sum_at

_MOST_STEPS, _PATIENCE = 12, 3
_DAMPING = 1e-13
_NEGLIGIBLE = 1e-7
_THICKNESSES = (1e-9, 1e-6, 1e-3)
_NEGLIGIBLE_ROWS = (1e-10, 1e-7, 1e-4)


def backward_error(cost: Floats, families: list[tuple[Ints, Floats]], grams: list[Floats]) -> float:
    """By what share of itself each cost and each matrix of each block must change to make the residual zero.

    Norms are taken in the units that give each Gram matrix a unit diagonal. Otherwise large entries in rows that it
    does not use would excuse ignoring the small ones in those that it does.
    """
    residual, sizes = cost.copy(), np.abs(cost)
    for (table, stack), gram in zip(families, grams, strict=True):
        matrices, flat = stack[:, 1:].reshape(*table.shape, gram[0].size), gram.reshape(len(gram), -1, 1)
        residual -= sum_at(table, (matrices @ flat)[..., 0], len(cost))
        units = np.sqrt(np.abs(np.einsum("mii->mi", gram)))
        weights = (units[:, :, None] * units[:, None]).reshape(flat.shape)
        sizes += sum_at(table, np.sqrt(matrices**2 @ weights**2)[..., 0], len(cost))
    return float((np.abs(residual) / np.maximum(sizes, 1e-300)).max())


def candidate_grams(cost: Floats, families: list[tuple[Ints, Floats]], grams: list[Floats]) -> Iterator[list[Floats]]:
    """Gram matrices near the solver's with little residual, and then some further inside the cone."""
    if not all(np.isfinite(gram).all() for gram in grams):
        return
    starts = []
    for start in _faces(grams):
        starts.append(start)
        yield _polished(cost, families, start)
    yield grams
    # These give a poor bound, but confine the variables better.
    largest = max(np.einsum("mii->mi", gram).max() for gram in grams)
    for thickness in _THICKNESSES:
        for start in starts:
            thick = [gram + thickness * largest * np.eye(gram.shape[1]) * (gram != 0) for gram in start]
            yield _polished(cost, families, thick)


def _faces(grams: list[Floats]) -> Iterator[list[Floats]]:
    """The Gram matrices, and then with their negligible blocks or rows set to zero.

    What nothing holds against must have a Gram matrix of exactly zero, which a solver only approaches.
    """
    yield grams
    diagonals = [np.einsum("mii->mi", gram) for gram in grams]
    largest, heaviest = max(each.max() for each in diagonals), max(each.sum(axis=1).max() for each in diagonals)
    choices = [[np.broadcast_to(d.sum(axis=1, keepdims=True) > _NEGLIGIBLE * heaviest, d.shape) for d in diagonals]]
    choices += [[diagonal > share * largest for diagonal in diagonals] for share in _NEGLIGIBLE_ROWS]
    seen = {np.ones(sum(diagonal.size for diagonal in diagonals), bool).tobytes()}
    for masks in choices:
        if (key := b"".join(mask.tobytes() for mask in masks)) not in seen:
            seen.add(key)
            yield [gram * (mask[:, :, None] & mask[:, None]) for gram, mask in zip(grams, masks, strict=True)]


def _polished(cost: Floats, families: list[tuple[Ints, Floats]], grams: list[Floats]) -> list[Floats]:
    """Those with the least `backward_error` on the way."""
    best, least, idle = grams, backward_error(cost, families, grams), 0
    for trial in _steps(cost, families, grams):
        error = backward_error(cost, families, trial)
        idle = 0 if error < 0.9 * least else idle + 1
        if error < least:
            best, least = trial, error
        if least < 32 * EPSILON or idle == _PATIENCE or not np.isfinite(error):
            break
    return best


def _steps(cost: Floats, families: list[tuple[Ints, Floats]], grams: list[Floats]) -> Iterator[list[Floats]]:
    """The Gram matrices X after each Gauss-Newton step toward ``<F_i, X> = cost[i]``.

    The steps move a factor of X, so X stays semidefinite even where every solution is singular. That is the case when
    the decisions can grow for free in some direction, and there an interior-point solver stalls. Zero rows stay
    zero. A family is the arguments of `dense_family`.
    """
    count = len(cost)
    roots = [vectors * np.sqrt(np.maximum(values, 0))[:, None] for values, vectors in map(np.linalg.eigh, grams)]
    used = [np.einsum("mii->mi", gram)[:, :, None] != 0 for gram in grams]
    roots = [root * mask for root, mask in zip(roots, used, strict=True)]
    rows = np.concatenate([np.repeat(table, table.shape[1], axis=1).ravel() for table, _ in families])
    columns = np.concatenate([np.tile(table, table.shape[1]).ravel() for table, _ in families])
    for _ in range(_MOST_STEPS):
        residual, images = cost.copy(), []
        for (table, stack), root, mask in zip(families, roots, used, strict=True):
            images.append((stack[:, 1:] @ root[:, None] * mask[:, None]).reshape(*table.shape, root[0].size))
            residual -= sum_at(table, (images[-1] @ root.reshape(len(root), -1, 1))[..., 0], count)
        entries = np.concatenate([(2 * image @ image.transpose(0, 2, 1)).ravel() for image in images])
        normal = sparse.csc_array((entries, (rows, columns)), shape=(count, count))
        normal += sparse.diags_array(np.where(normal.diagonal() > 0, _DAMPING * normal.diagonal(), 1.0))
        try:
            step = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(residual)
        except RuntimeError:
            return
        for (table, _), root, image in zip(families, roots, images, strict=True):
            root += (step[table][:, None] @ image).reshape(root.shape)
        yield [root @ root.transpose(0, 2, 1) for root in roots]
