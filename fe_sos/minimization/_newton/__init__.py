"""Newton's method for a minimum within a box. Vectors hold the entries that this rank owns."""

from ._method import Newton as Newton
from ._path import Objective as Objective

__all__: list[str] = []
