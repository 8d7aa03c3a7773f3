"""Ending a run at a chosen point of its work, whatever the machine's speed."""

import itertools
import signal
import time
from types import SimpleNamespace

from fe_sos._core import _run


def stop_at_call(monkeypatch, stop, owner, name, number):
    """At this call of a method, counted from one, press Ctrl-C or let an hour pass."""
    method, calls = getattr(owner, name), itertools.count(1)

    def hook(*arguments, **options):
        if next(calls) == number:
            if stop == "interrupted":
                signal.raise_signal(signal.SIGINT)
            else:
                monkeypatch.setattr(_run, "time", SimpleNamespace(perf_counter=lambda: time.perf_counter() + 3600))
        return method(*arguments, **options)

    monkeypatch.setattr(owner, name, hook)
