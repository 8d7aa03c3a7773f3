"""The arguments that every method takes, and one call's clock, Ctrl-C and progress."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from ._checks import check_positive
from ._control import OVERDUE, Interruption, Timings, progress_bar
from ._display import Step
from ._errors import InputError, Stopped
from ._parallel import Team

_DEFAULT_PREFIX = "fe_sos_"
_NO_TIME = 1e-9  # seconds: solvers refuse a limit of zero
_GRACE = 0.25  # seconds after a stop in which the solver's last point may still be checked
_STOP_NOTES = {
    "time limit": "The time limit ended the search, so this is the bracket so far. Raise time_limit.",
    "interrupted": "The search was interrupted, so this is the bracket so far.",
}


def read_prefix(options_prefix: Any, default: str = _DEFAULT_PREFIX) -> str:
    if options_prefix is None:
        return default
    if not isinstance(options_prefix, str) or options_prefix.startswith("-") or " " in options_prefix:
        raise InputError(f"options_prefix must be a word such as 'energy_', not {options_prefix!r}.")
    return options_prefix if options_prefix.endswith("_") or not options_prefix else f"{options_prefix}_"


class Run:
    """One call of a method. The clock starts here, and Ctrl-C is a request to stop while the run is entered.

    ``team`` may be set later, once the statement has shown its communicator. ``stopped`` is the status word of the
    first stop that the ranks agreed on, or empty.
    """

    def __init__(
        self,
        title: str,
        team: Team | None = None,
        gap_tolerance: float | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options_prefix: str | None = None,
    ) -> None:
        if gap_tolerance is not None:
            check_positive("gap_tolerance", gap_tolerance, below=1)
        if time_limit is not None:
            check_positive("time_limit", time_limit)
        self.team, self.gap_tolerance, self.verbose = team or Team(), gap_tolerance or 0.0, bool(verbose)
        self.prefix, self.timings, self.stopped = read_prefix(options_prefix), Timings(), ""
        self._title, self._started = title, time.perf_counter()
        self.deadline = self._started + (time_limit or math.inf)
        self._interruption, self._exits = Interruption(), ExitStack()
        self._bar: Any = None
        self._steps: list[Step] = []
        self._stop_time = self.deadline

    def __enter__(self) -> Self:
        self._exits.enter_context(self._interruption)
        return self

    def __exit__(self, *_: Any) -> None:
        self._exits.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def shorten(self, seconds: float) -> None:
        """End no later than this from now."""
        self.deadline = min(self.deadline, time.perf_counter() + seconds)

    def reason_here(self) -> str:
        """Why this rank would stop, or an empty word. The ranks' clocks and signals differ."""
        late = time.perf_counter() > self.deadline
        return "interrupted" if self._interruption.requested else "time limit" if late else ""

    def must_stop(self) -> str:
        """The same on all ranks. Collective."""
        self.stopped = self.stopped or next(filter(None, self.team.gather(self.reason_here())), "")
        return self.stopped

    @property
    def stop_notes(self) -> tuple[str, ...]:
        """The sentence for a result's notes, if the run was stopped."""
        return (_STOP_NOTES[self.stopped],) if self.stopped else ()

    def raise_if_stopped(self) -> None:
        """Collective."""
        if self.must_stop():
            raise Stopped

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """Soon after a stop, the body's next `checkpoint` or timed stage raises `Stopped`.

        That and any error reach all ranks. The body must not communicate.
        """
        with self.team.shared_errors(), ExitStack() as undo:
            undo.callback(OVERDUE.reset, OVERDUE.set(self._overdue))
            yield

    def _overdue(self) -> bool:
        if self._interruption.requested:
            self._stop_time = min(self._stop_time, time.perf_counter())
        return time.perf_counter() > self._stop_time + _GRACE

    def seconds_left_here(self) -> float:
        """Positive."""
        return max(self.deadline - time.perf_counter(), _NO_TIME)

    def seconds_left(self) -> float:
        """Positive, and the same on all ranks. Collective."""
        return self.team.min(self.seconds_left_here())

    def own_tolerance(self, given: float | None, default: float) -> float:
        """A method's own tolerance. Its default must not end a solve for which only ``gap_tolerance`` was named."""
        return float(given) if given is not None else 0.0 if self.gap_tolerance else default

    def closes(self, proved: float, attained: float) -> bool:
        """Whether a bound is within ``gap_tolerance`` of the value that the returned point attains."""
        return math.isfinite(attained) and abs(attained - proved) <= self.gap_tolerance * abs(attained)

    def steps_to(self, lower: float, upper: float) -> tuple[Step, ...]:
        """The brackets that were reported, and the last one, for a result's plot."""
        return (*self._steps, (self.seconds, lower, upper))

    def report(self, stage: str, lower: float, upper: float, printed: bool = True) -> None:
        """One step of the progress bar or, if ``verbose``, a line instead. Only the first rank shows either."""
        self._steps.append((self.seconds, lower, upper))
        if self.team.rank:
            return
        text = f"{stage}: [{lower:.8g}, {upper:.8g}]"
        if not self.verbose:
            if self._bar is None:
                self._bar = self._exits.enter_context(progress_bar(self._title, unit=" steps"))
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update()
        elif printed:
            print(f"{self.seconds:7.1f} s  {text}", flush=True)
