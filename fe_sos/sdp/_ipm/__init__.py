"""The interior-point solver."""

from ._driver import Iterate as Iterate
from ._driver import Monitor as Monitor
from ._driver import solve as solve
from ._ordering import find_tree as find_tree
from ._system import Workspace as Workspace
