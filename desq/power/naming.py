"""Looking up the statistics and alternatives that the user named."""

from collections.abc import Hashable, Sequence
from numbers import Integral, Real

from desq._support.errors import InputError, unknown


def position(what: str, name: Hashable, names: Sequence[Hashable]) -> int:
    """Where ``name`` stands; ``None`` will do if there is only one."""
    places = {each: place for place, each in enumerate(names)}
    if isinstance(name, Hashable) and name in places:
        return places[name]
    texts = [str(each) for each in names]
    if str(name) in texts:
        return texts.index(str(name))
    if not names:
        raise InputError(f"There is no {what} in this result: pass one when you run it.")
    if name is not None:
        raise unknown(what, name, texts)
    if len(names) > 1:
        raise InputError(f"Say which {what} you mean: choose from {', '.join(texts)}.")
    return 0


def plain(name: Hashable) -> str | float:
    """A name as it goes into a table or JSON: a number stays one."""
    if isinstance(name, bool) or not isinstance(name, Real):
        return str(name)
    return int(name) if isinstance(name, Integral) else float(name)
