"""Remove the residual of a dual point, so that its bound depends little on how large the variables may be."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from .._arrays import Floats, Ints, sum_at

_MOST_STEPS = 12
_MOST_VARIABLES = 3000
_DAMPING = 1e-13


def polished_grams(cost: Floats, families: list[tuple[Ints, Floats]], grams: list[Floats]) -> Iterator[list[Floats]]:
    """The Gram matrices X after each Gauss-Newton step toward ``<F_i, X> = cost[i]``.

    The steps move a factor of X, so X stays semidefinite even where every solution is singular. That is the case when
    the decisions can grow for free in some direction, and there an interior-point solver stalls. A family is the
    arguments of `dense_family`.
    """
    count = len(cost)
    if count > _MOST_VARIABLES or not all(np.isfinite(gram).all() for gram in grams):
        return
    roots = [vectors * np.sqrt(np.maximum(values, 0))[:, None] for values, vectors in map(np.linalg.eigh, grams)]
    for _ in range(_MOST_STEPS):
        residual, normal, images = cost.copy(), np.zeros(count**2), []
        for (table, stack), root in zip(families, roots, strict=True):
            image = (stack[:, 1:] @ root[:, None]).reshape(*table.shape, root[0].size)
            residual -= sum_at(table, (image @ root.reshape(len(root), -1, 1))[..., 0], count)
            normal += sum_at(table[:, :, None] * count + table[:, None], 2 * image @ image.transpose(0, 2, 1), count**2)
            images.append(image)
        matrix = normal.reshape(count, count)
        matrix[np.diag_indices(count)] = matrix.diagonal() * (1 + _DAMPING) + 1e-300
        try:
            step = cho_solve(cho_factor(matrix), residual)
        except (LinAlgError, ValueError):
            return
        for (table, _), root, image in zip(families, roots, images, strict=True):
            root += (step[table][:, None] @ image).reshape(root.shape)
        yield [root @ root.transpose(0, 2, 1) for root in roots]
