"""The two errors that fe_sos raises."""


class InputError(ValueError):
    """The problem or an option is malformed. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """A solve yielded nothing that can be reported."""
