"""Errors that end a run, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class SatarcError(Exception):
    """The run could not go on. The message says why, and what to do."""


class UsageError(SatarcError, ValueError):
    """The arguments or settings are wrong, and nothing was done."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> str:
    """Word the refusal of a name, with the nearest right one or, failing that, a list of them."""
    known = sorted(choices)
    if near := get_close_matches(name.lower(), known, n=1):
        return f'unknown {kind} "{name}"; did you mean "{near[0]}"?'
    listed = ", ".join(known[:24]) + (", ..." if len(known) > 24 else "")
    return f'unknown {kind} "{name}"; ' + (f"choose from {listed}" if known else "there are none")


def unexpected(error: BaseException) -> str:
    """Word an exception that no input should be able to cause."""
    return f"a fault in satarc, worth reporting: {type(error).__name__}: {error}"
