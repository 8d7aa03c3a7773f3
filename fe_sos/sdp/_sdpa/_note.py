"""The comment line in which our files carry what the SDPA format cannot."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

VERSION = 1
_OPENING = re.compile(r'\s*[*"]\s*fe_sos\s+format\s+(\d{1,9})\b(.*)', re.IGNORECASE)
_FIELDS = re.compile(r": offset (-?\d+(?:\.\d+)?(?:e[-+]?\d+)?), equalities (\d{1,18}), entries (\d{1,18})")


@dataclass(frozen=True)
class Note:
    """The cost's offset, the number of row pairs that end the last block and are equalities, and the entry count."""

    offset: float
    equalities: int
    entries: int

    def __str__(self) -> str:
        return (
            f"* fe_sos format {VERSION}: offset {self.offset:.17g}, "
            f"equalities {self.equalities}, entries {self.entries}"
        )

    @classmethod
    def parse(cls, comment: str, error: Callable[[str], Exception]) -> "Note | None":
        """The note in a comment line, or None for any other comment. The ``error`` says what is wrong with it."""
        opening = _OPENING.match(comment)
        if not opening:
            return None
        if int(opening[1]) > VERSION:
            raise error(f"the file has format {opening[1]}, but this fe_sos reads up to {VERSION}. Upgrade fe_sos")
        fields = _FIELDS.fullmatch(" ".join(opening[2].lower().split()))
        if not fields or not math.isfinite(float(fields[1])):
            raise error("the fe_sos comment is damaged. Write the file again")
        return cls(float(fields[1]), int(fields[2]), int(fields[3]))
