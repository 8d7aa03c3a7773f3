"""The interior-point solver."""

from ._driver import Iterate, Monitor, solve
from ._ordering import find_tree
from ._system import Workspace
