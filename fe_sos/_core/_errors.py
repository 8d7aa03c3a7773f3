"""The two errors that fe_sos raises, and the signal that gives up a stage."""


class InputError(ValueError):
    """The problem or an option is malformed. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """A solve yielded nothing that can be reported."""


class Stopped(Exception):
    """Gives up a stage of work. Its driver catches this, and goes on with what it had."""
