"""A program written against a release keeps working, and what it pickled opens."""

import json
import pickle
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text(encoding="utf-8"))
NO_DEFAULT = "<class 'inspect._empty'>"


def accepts(now, before):
    """Whether every call that fitted ``before`` means the same with ``now``."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR"):
            fits = any(each[1] == kind for each in now)
        elif kind == "POSITIONAL_ONLY":
            fits = place < len(now) and "POSITIONAL" in now[place][1] and now[place][2] == default
        elif kind == "KEYWORD_ONLY":
            fits = name in by_name and by_name[name][2] == default
        else:
            fits = by_name.get(name) == (place, kind, default)
        if not fits:
            return False
    needed = [each for each in now if each[2] == NO_DEFAULT and not each[1].startswith("VAR")]
    return len(needed) <= sum(each[2] == NO_DEFAULT for each in before)


def test_every_name_takes_what_it_took(signatures):
    gone = [name for name in RELEASED["signatures"] if name not in signatures]
    changed = [
        name
        for name, before in RELEASED["signatures"].items()
        if before and name in signatures and not accepts(signatures[name] or [], before)
    ]
    assert (gone, changed) == ([], [])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_and_its_short_forms_keep_their_meaning(command, meaning):
    for flag, shortest in RELEASED["flags"][command].items():
        for length in range(len(shortest), len(flag) + 1):
            assert meaning(command, flag[:length]) == flag


@pytest.mark.parametrize("command", RELEASED["outputs"])
def test_keys_columns_and_rows_stay(command, outputs):
    before, now = RELEASED["outputs"][command], outputs(command)
    assert set(before["keys"]) <= set(now["keys"])
    assert now["columns"][: len(before["columns"])] == before["columns"]
    assert [row for row in now["rows"] if row in before["rows"]] == before["rows"]


def test_pickles_open_and_answer_as_they_did():
    stored = pickle.loads((HERE / "objects.pickle").read_bytes())
    assert len(stored) > 15
    for thing, method, arguments, value in stored:
        answer = getattr(thing, method)(*arguments)
        assert getattr(answer, "value", answer) == pytest.approx(value), type(thing)
