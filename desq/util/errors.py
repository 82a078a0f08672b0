"""The error that bad input raises."""

from collections.abc import Iterable


class InputError(ValueError):
    """One sentence that names the cause and the remedy. The command line shows no traceback."""


def unknown(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one if there is one.

    >>> unknown("method", "spectrl", ["spectral", "agq"])
    InputError("Unknown method 'spectrl': did you mean 'spectral'? The choices are spectral, agq.")
    """
    from difflib import get_close_matches

    names = list(choices)
    nearest = get_close_matches(str(given), names, n=1)
    listed = ", ".join(names)
    remedy = f"choose from {listed}."
    if nearest:
        remedy = f"did you mean {nearest[0]!r}? The choices are {listed}."
    return InputError(f"Unknown {what} {given!r}: {remedy}")
