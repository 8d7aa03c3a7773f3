"""Arrays over (rows, points, entities) that store an axis once if their entries agree along it."""

import numpy as np

from ..._core import ROUNDOFF, Floats

AGREEMENT = 6 * ROUNDOFF  # how far compressing one axis may move an entry, relative to it


class Compressor:
    """Takes the entities chunk by chunk, in order, and widens ``values`` only when a chunk calls for it."""

    def __init__(self, rows: int, count: int, agreement: float = AGREEMENT) -> None:
        self.values: Floats = np.zeros((rows, 1, min(count, 1)))
        self._count, self._agreement = count, agreement

    def add(self, start: int, chunk: Floats) -> None:
        if self.values.shape[1] < chunk.shape[1] and not self._agree(chunk[:, 1:], chunk[:, :1]):
            self.values = np.repeat(self.values, chunk.shape[1], axis=1)
        chunk = chunk[:, : self.values.shape[1]]
        if start == 0:
            self.values = chunk[:, :, :1].copy()
        if self.values.shape[2] < self._count:
            if self._agree(chunk, self.values):
                return
            so_far, self.values = self.values, np.empty((*chunk.shape[:2], self._count))
            self.values[:, :, :start] = so_far
        self.values[:, :, start : start + chunk.shape[2]] = chunk

    def _agree(self, values: Floats, reference: Floats) -> bool:
        if (values == reference).all():
            return True
        with np.errstate(all="ignore"):
            reach = self._agreement * np.abs(reference)
            return bool(np.isfinite(reach).all() and (np.abs(values - reference) <= reach).all())


def compressed(values: Floats) -> Floats:
    compressor = Compressor(len(values), values.shape[2])
    if values.shape[2]:
        compressor.add(0, values)
    return compressor.values
