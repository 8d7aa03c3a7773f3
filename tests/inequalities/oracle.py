"""Quadratic forms in cubic Hermite elements on a fine mesh, by plain NumPy. It shares nothing with the package."""

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import eigh, null_space

SHAPES = [[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]]


class FineMesh:
    def __init__(self, left, right, fields=1, cells=32):
        self.left, self.cells, self.fields, self.h = left, cells, fields, (right - left) / cells
        local, weights = np.polynomial.legendre.leggauss(10)
        self._local = (local + 1) / 2
        self.x = (left + self.h * (np.arange(cells)[:, None] + self._local)).ravel()
        self.weights = np.tile(weights * self.h / 2, cells)

    def _rows(self, field, order, cells, local):
        rows = np.zeros((len(cells), len(local), self.fields, 2 * self.cells + 2))
        for index, shape in enumerate(SHAPES):
            values = polynomial.polyval(local, polynomial.polyder(shape, order)) / self.h**order
            rows[np.arange(len(cells)), :, field, 2 * cells + index] = values
        return rows.reshape(len(cells) * len(local), -1)

    def inside(self, field, order):
        """A derivative at the quadrature points."""
        return self._rows(field, order, np.arange(self.cells), self._local)

    def end(self, field, order, side):
        """A derivative at the left (0) or right (1) end, as one row."""
        return self._rows(field, order, np.array([side * (self.cells - 1)]), np.array([float(side)]))

    def form(self, coefficient, first, second):
        """The symmetric matrix of the integral of a product. The coefficient is given at ``x``."""
        first, second = (np.broadcast_to(rows, (len(self.x), rows.shape[1])) for rows in (first, second))
        matrix = first.T @ ((self.weights * coefficient)[:, None] * second)
        return (matrix + matrix.T) / 2

    def mass(self):
        return sum(self.form(1.0, self.inside(i, 0), self.inside(i, 0)) for i in range(self.fields))

    def least_eigenvalue(self, matrix, zeros=(), norm=None):
        """Over the functions that the rows ``zeros`` annihilate, against the mass or another norm."""
        basis = null_space(np.vstack(zeros)) if len(zeros) else np.eye(len(matrix))
        matrix, norm = (basis.T @ each @ basis for each in (matrix, self.mass() if norm is None else norm))
        # Shifted and inverted, the stiff modes do not spoil the lowest one.
        rough = eigh(matrix, norm, eigvals_only=True)[0]
        shift = rough - 1 - abs(rough)
        return shift + 1 / eigh(norm, matrix - shift * norm, eigvals_only=True)[-1]
