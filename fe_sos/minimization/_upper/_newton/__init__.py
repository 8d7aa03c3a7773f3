"""Newton's method for a minimum within a box. Vectors hold the entries that this rank owns."""

from ._method import Newton
from ._path import Objective

__all__: list[str] = []
