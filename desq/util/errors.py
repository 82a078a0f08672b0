"""The error that bad input raises."""

from collections.abc import Iterable

_MOST_CHOICES = 40


class InputError(ValueError):
    """One sentence that names the cause and the remedy. The command line shows no traceback."""


class Refusal(InputError):
    """Raised from inside a running model, about an option and not about the model."""


def unknown(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one if there is one.

    >>> unknown("method", "spectrl", ["spectral", "agq"])
    InputError("Unknown method 'spectrl': did you mean 'spectral'? The choices are spectral, agq.")
    """
    from difflib import get_close_matches

    names, word = list(choices), str(given)
    # A dotted name is near if its last part is.
    ends = {name.rpartition(".")[2].lower(): name for name in reversed(names)}
    nearest = get_close_matches(word, names, n=3)
    nearest += [ends[end] for end in get_close_matches(word.rpartition(".")[2].lower(), ends, n=3)]
    shown = (
        names
        if len(names) <= _MOST_CHOICES
        else list(dict.fromkeys(nearest + names))[:_MOST_CHOICES]
    )
    listed = ", ".join(shown) + f" and {len(names) - len(shown):,} more" * (len(names) > len(shown))
    remedy = f"choose from {listed}." if names else "there is none."
    if nearest:
        remedy = f"did you mean {nearest[0]!r}? The choices are {listed}."
    return InputError(f"Unknown {what} {given!r}: {remedy}")
