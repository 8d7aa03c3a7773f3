"""Timing and Ctrl-C for long loops."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from ._errors import Stopped

OVERDUE: ContextVar[Callable[[], bool]] = ContextVar("overdue", default=lambda: False)


def checkpoint() -> None:
    """Marks where slow work may be given up. It does nothing outside `Run.abandonable`."""
    if OVERDUE.get()():
        raise Stopped


class Timings(dict[str, float]):
    """Seconds by stage. Once PETSc is loaded, each stage is also the log event ``fe_sos.<stage>``."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        checkpoint()
        petsc = sys.modules.get("petsc4py.PETSc")
        logged = petsc is not None and petsc.Sys.isInitialized() and petsc.Log.isActive()
        start = time.perf_counter()
        try:
            with petsc.Log.Event(f"fe_sos.{name}") if petsc and logged else nullcontext():
                yield
        finally:
            self[name] = self.get(name, 0.0) + time.perf_counter() - start


class Interruption:
    """While this is entered, a first Ctrl-C only sets ``requested``, and a second one raises.

    Nested uses share the request, so that an outer loop stops when an inner one does.
    """

    _requests = 0
    _depth = 0

    @property
    def requested(self) -> bool:
        return Interruption._requests > 0

    def __enter__(self) -> "Interruption":
        self._previous = None
        self._active = threading.current_thread() is threading.main_thread()
        if self._active:
            Interruption._depth += 1
            if Interruption._depth == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                self._previous = signal.signal(signal.SIGINT, self._note)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._previous is not None:
            signal.signal(signal.SIGINT, self._previous)
        if self._active:
            Interruption._depth -= 1
            if not Interruption._depth:
                Interruption._requests = 0

    @staticmethod
    def _note(*_: Any) -> None:
        Interruption._requests += 1
        if Interruption._requests > 1:
            raise KeyboardInterrupt


def progress_bar(description: str, **options: Any) -> Any:
    """A tqdm bar that appears on a terminal once the work has lasted two seconds."""
    return tqdm(desc=description, delay=2, leave=False, disable=None, **options)
