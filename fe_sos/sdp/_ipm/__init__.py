"""The interior-point solver."""

from ._driver import Iterate, Monitor, solve
from ._ordering import find_tree, order_unknowns
from ._system import Workspace
