"""Threads for the compiled kernels, which run without the interpreter's lock."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  its BLAS must be loaded before the controller looks for it
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


class Workers:
    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count)  # it starts no thread until it is used

    def each(self, work: Callable[[int], T]) -> list[T]:
        """Run ``work(0)`` to ``work(count - 1)`` side by side."""
        if self.count == 1:
            return [work(0)]
        with _controller().limit(limits=1, user_api="blas"):
            return list(self._pool.map(work, range(self.count)))


@contextmanager
def workers(count: int) -> Iterator[Workers]:
    """Outside `Workers.each`, BLAS has the threads."""
    team = Workers(count)
    with team._pool, _controller().limit(limits=count, user_api="blas"):
        yield team


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
