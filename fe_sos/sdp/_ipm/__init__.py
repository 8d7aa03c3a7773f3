"""The interior-point solver."""

from ._driver import Iterate, Monitor, factor_flops, solve
from ._iteration import Near, Resumed, Start
from ._ordering import find_tree, order_unknowns
from ._system import Workspace
