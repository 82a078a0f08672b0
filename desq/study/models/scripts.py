"""A model that is a whole script. Its parameters are the constants at its top level."""

import ast
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import FunctionType

from desq._support.errors import InputError
from desq._support.patching import patched
from desq.study.models.base import Parameters, Recording
from desq.study.models.watched import WatchedModel
from desq.study.studyfile import unknown_parameter

_GIVEN = "__desq_parameters__"


class ScriptModel(WatchedModel):
    def __init__(self, path: Path, tree: ast.Module, recording: Recording) -> None:
        if recording.until is not None:
            raise InputError(
                f"{path.name} runs its own environment, so until has no effect: leave it out, and "
                "set the script's own constant among the parameters."
            )
        self._file = str(path)
        self._constants = list(_open_constants(tree))
        self._seeds = [name for name in self._constants if name.lower().split("_")[-1] == "seed"]
        self._script = compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)
        super().__init__(path.name, FunctionType(self._script, self._namespace()), "", recording)

    def _namespace(self) -> dict[str, object]:
        return {"__name__": "__main__", "__file__": self._file}

    def _check(self, parameters: Parameters) -> None:
        choices = [name for name in self._constants if name not in self._seeds]
        for name in parameters:
            if name in self._seeds:
                raise InputError(f"The study sets {name}, so take it out of the parameters.")
            if not choices:
                raise InputError(
                    f"{self.name} has no constant {name} at its top level: add it there, or name "
                    f"a function that takes it, as in {self.name}:simulate."
                )
            if name not in choices:
                raise unknown_parameter(self.name, name, choices)

    def _runner(self, parameters: Parameters, seed: int) -> Callable[[], object]:
        # Several seeds must not start the same stream.
        seeds = {name: (seed + step) % 2**31 for step, name in enumerate(self._seeds)}
        return partial(self._run, {**parameters, **seeds})

    def _run(self, given: Parameters) -> None:
        try:
            with patched(sys, "argv", [self._file]):
                exec(self._script, self._namespace() | {_GIVEN: given})
        except SystemExit as stop:
            if stop.code:
                raise


def _open_constants(tree: ast.Module) -> Iterator[str]:
    """Rewrite each first top-level ``NAME = value`` so that a parameter can take its place."""
    seen = set()
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if (
                value and name not in seen
            ):
                seen.add(name)
                choice = ast.parse(
                    f"{_GIVEN}[{name!r}] if {name!r} in {_GIVEN} else 0", mode="eval"
                )
                assert isinstance(choice.body, ast.IfExp)
                for node in ast.walk(choice.body):
                    ast.copy_location(node, value)
                choice.body.orelse, statement.value = value, choice.body
                yield name
