"""What can be set in a script that was not written to be set, and setting it.

The script, and the modules that it imports from beside it, are read as syntax trees. To set a
value, each place that gives it is rewritten before the code is compiled.
"""

import argparse
import ast
import builtins
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from desq.usercode.loader import compiled, tree_of
from desq.util.errors import InputError, Refusal, unknown
from desq.util.own_code import is_installed
from desq.util.patches import patched
from desq.util.text import listed, shortened

_VALUE, _FIELD, _PART = "__desq_value__", "__desq_field__", "__desq_part__"
_SUPPLIED = ("self", "cls", "env")
_RESOURCES = ("Resource", "Store", "Container")
_MOST_MODULES = 200


@dataclass(frozen=True)
class Assignment:
    """Where the code gives a value."""

    name: str
    shown: str
    is_plain: bool  # a number, text or the like, and no object that the script builds
    rewrite: Callable[[ast.expr], object]  # puts another expression there
    passed_as: str = ""  # for a call's keyword, such as ``Model.doctors``
    call: ast.Call | None = None  # what gives it, if only a run shows its parts


def places_in(body: Sequence[ast.stmt], scope: str = "", depth: int = 0) -> Iterator[Assignment]:
    """``depth`` is 0 in a module or class, and 1 in a function, where only plain values count."""
    for node in body:
        match node:
            case ast.Assign(targets, _) | ast.AnnAssign(targets, _, ast.expr()):
                for target in targets if isinstance(targets, list) else [targets]:
                    found = _assigned(target, node.value, partial(setattr, node, "value"), scope)  # type: ignore[arg-type]
                    yield from (place for place in found if place.is_plain or not depth)
            case ast.ClassDef(name):
                yield from _of_class(node, f"{scope}{name}.")
            case ast.FunctionDef(name) if not depth:
                is_constructor = name in ("__init__", "__post_init__")
                yield from _of_function(node, scope if is_constructor else f"{scope}{name}.")
            case ast.If() | ast.With() | ast.Try() | ast.For():
                parts = ("body", "orelse", "finalbody", "handlers")
                yield from places_in([x for p in parts for x in getattr(node, p, ())], scope, depth)
            case ast.ExceptHandler():
                yield from places_in(node.body, scope, depth)


def _assigned(
    target: ast.expr, value: ast.expr, rewrite: Callable[[ast.expr], object], scope: str
) -> Iterator[Assignment]:
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for n, (each, own) in enumerate(zip(target.elts, value.elts, strict=False)):
            yield from _assigned(each, own, partial(value.elts.__setitem__, n), scope)
    elif name := _dotted(target):
        is_update = name in map(_dotted, ast.walk(value))  # as in HOURS = HOURS * 60
        if name.startswith("self.") or not is_update:
            local = name.removeprefix("self.")
            is_global = local == name and "." in name
            yield from _with_parts(local if is_global else scope + local, value, rewrite)


def _with_parts(
    name: str, value: ast.expr, rewrite: Callable[[ast.expr], object], passed_as: str = ""
) -> Iterator[Assignment]:
    """With the keys of a dict, or the keywords of a call. A resource is set by its capacity."""
    call = value if isinstance(value, ast.Call) else None
    function = _dotted(call.func).rpartition(".")[2] if call else ""
    if function.endswith(_RESOURCES):
        return
    shown = shortened(ast.unparse(value), 40)
    yield Assignment(name, shown, _is_plain(value), rewrite, passed_as, call)
    if isinstance(value, ast.Dict):
        for n, key in enumerate(value.keys):
            if isinstance(key, ast.Constant):
                setter = partial(value.values.__setitem__, n)
                yield from _with_parts(f"{name}.{key.value!s}", value.values[n], setter)
    for keyword in call.keywords if call else ():
        if word := keyword.arg:
            setter = partial(setattr, keyword, "value")
            yield from _with_parts(f"{name}.{word}", keyword.value, setter, f"{function}.{word}")


def _dotted(node: ast.AST) -> str:
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(value, step) | ast.Subscript(value, ast.Constant(step)) if _dotted(
            value
        ):
            return f"{_dotted(value)}.{step!s}"
    return ""


def _is_plain(value: ast.expr) -> bool:
    if isinstance(value, ast.List | ast.Tuple):
        return bool(value.elts) and all(map(_is_plain, value.elts))
    kinds = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Name, ast.Load)
    is_none = isinstance(value, ast.Constant) and value.value is None
    return not (isinstance(value, ast.Name) or is_none) and all(
        isinstance(n, kinds) for n in ast.walk(value)
    )


def _of_class(node: ast.ClassDef, scope: str) -> Iterator[Assignment]:
    yield from places_in(node.body, scope)
    words = " ".join(map(ast.unparse, [*node.decorator_list, *node.bases]))
    for field in node.body if "dataclass" in words else ():
        if isinstance(field, ast.AnnAssign) and isinstance(field.target, ast.Name):
            name = field.target.id

            def force(value: ast.expr, name: str = name) -> None:
                node.decorator_list.insert(0, _call(_FIELD, ast.Constant(name), value))

            default = field.value
            if isinstance(default, ast.Call):
                default = next((k.value for k in default.keywords if k.arg == "default"), None)
            yield Assignment(scope + name, ast.unparse(default) if default else "", True, force)


def _of_function(node: ast.FunctionDef, scope: str) -> Iterator[Assignment]:
    """An argument is set as the function begins, so it holds whatever a call passes."""
    takes = node.args
    names = [*takes.posonlyargs, *takes.args]
    defaults = [None] * (len(names) - len(takes.defaults)) + [*takes.defaults, *takes.kw_defaults]
    for argument, default in zip([*names, *takes.kwonlyargs], defaults, strict=True):

        def force(value: ast.expr, name: str = argument.arg) -> None:
            line = ast.copy_location(ast.Assign([ast.Name(name, ast.Store())], value), node.body[0])
            node.body.insert(bool(ast.get_docstring(node)), line)

        if argument.arg not in _SUPPLIED:
            shown = shortened(ast.unparse(default), 40) if default else ""
            yield Assignment(
                scope + argument.arg, shown, bool(default and _is_plain(default)), force
            )
    if not any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node)):
        yield from places_in(node.body, scope, depth=1)


def _options_in(tree: ast.Module) -> Iterator[Assignment]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "add_argument":
            flags = [str(each.value) for each in node.args if isinstance(each, ast.Constant)]
            keywords = {each.arg: each.value for each in node.keywords}
            flag = next((each for each in flags if each.startswith("--")), "".join(flags[:1]))
            name = getattr(keywords.get("dest"), "value", flag.lstrip("-").replace("-", "_"))
            shown = ast.unparse(keywords["default"]) if "default" in keywords else ""
            yield Assignment(str(name), shown, True, lambda _: None)


def _resources_in(tree: ast.Module) -> set[str]:
    """The variables that stand for a resource, and never for its size."""
    found, sizes = set[str](), set[str]()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name(name), "request" | "release" | "put"):
                found.add(name)
            case ast.Call(maker) if _dotted(maker).endswith(_RESOURCES):
                sizes.update(each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    return found - sizes


class Sources:
    """A script's tree and those of its own modules, by the names that they are imported under."""

    def __init__(self, path: Path) -> None:
        self.path, self.trees = path, {"": tree_of(path)}
        self.files = {"": path}
        self.packages: dict[str, None] = {}  # the installed ones that they import
        pending = [""]
        while pending and len(self.trees) < _MOST_MODULES:
            for name in self._imports(pending.pop()):
                if name not in self.trees and (file := self._find(name)):
                    with suppress(InputError):  # if the script gets there, it will say so itself
                        self.trees[name], self.files[name] = tree_of(file), file
                        pending.append(name)
        self._pickled = {module: pickle.dumps(tree) for module, tree in self.trees.items()}
        self._shown: dict[str, str] = {}
        self.names: dict[str, bool] = {}  # all that can be set, and whether each is plain
        self._options: set[str] = set()
        self._resources: set[str] = set()
        self._passed_as: dict[str, str] = {}
        self._loaded: set[str] = set()  # what a call gives, such as the settings in a file
        for module, tree in self.trees.items():
            self._resources |= (resources := _resources_in(tree))
            self._options |= {_full_name(module, place.name) for place in _options_in(tree)}
            for place in [*places_in(tree.body), *_options_in(tree)]:
                if not place.is_plain and place.name.rpartition(".")[2] in resources:
                    continue
                name = _full_name(module, place.name)
                self._passed_as[name] = place.passed_as
                self._loaded.update([name] * bool(place.call))
                self.names[name] = self.names.get(name) or place.is_plain
                if place.shown and (place.is_plain or not self.names[name]):
                    self._shown[name] = place.shown

    @property
    def constants(self) -> list[str]:
        """The names that the script itself assigns at its top level."""
        return list(
            dict.fromkeys(p.name for p in places_in(self.trees[""].body) if "." not in p.name)
        )

    def resolve(self, word: str) -> str | None:
        """The full name, from that or from an end of it that fits only one."""
        if word in self.names:
            return word
        fitting = [name for name in self.names if name.endswith(f".{word}")]
        fitting = [name for name in fitting if self.names[name]] or fitting
        fitting = [  # an argument holds whatever a call passes, so it stands for that call too
            name
            for name in fitting
            if not any(f".{n}".endswith(f".{self._passed_as[name]}") for n in {*fitting} - {name})
        ]
        if len(fitting) > 1:
            raise InputError(f"{word} fits {listed(fitting, most=6)}: name one of them.")
        if not fitting and word in self._resources:
            raise InputError(f"{word} is a resource: set {word}.capacity.")
        if not fitting and not word.endswith(".capacity"):
            fitting = [word for name in self._loaded if word.startswith(f"{name}.")]
        return fitting[0] if fitting else None

    def shown(self, name: str) -> str:
        return self._shown.get(name, "")

    @contextmanager
    def set_to(self, values: Mapping[str, Any], used: set[str]) -> Iterator[CodeType]:
        """The script's code with these values, which its modules get too when it imports them.
        ``used`` gains each name whose place is reached."""

        def value_of(name: str) -> Any:
            used.add(name)
            return values[name]

        codes = {module: self._compiled(module, values) for module in self.trees}
        for name in list(sys.modules):
            if name in self.trees:
                del sys.modules[name]
        finder = _Finder(
            {str(self.files[name].resolve()): code for name, code in codes.items() if name}
        )
        vars(builtins).update({_VALUE: value_of, _FIELD: _forced_field, _PART: _with_part})
        options = {name.rpartition(".")[2]: name for name in values if name in self._options}
        parse = _with_options(argparse.ArgumentParser.parse_known_args, options, value_of)
        with (
            patched(sys, "meta_path", [finder, *sys.meta_path]),
            patched(argparse.ArgumentParser, "parse_known_args", parse),
        ):
            yield codes[""]

    def _compiled(self, module: str, values: Mapping[str, Any]) -> CodeType:
        tree = pickle.loads(self._pickled[module])  # a copy, and a quick one
        places = [(_full_name(module, each.name), each) for each in places_in(tree.body)]
        for name, place in places:
            parts = [n for n in values if n.startswith(f"{name}.") and n not in self.names]
            if name in values:
                place.rewrite(_call(_VALUE, ast.Constant(name)))
            elif parts and (whole := place.call):
                for part in parts:
                    texts = map(ast.Constant, (name, part.removeprefix(f"{name}.")))
                    whole = _call(_PART, whole, *texts, _call(_VALUE, ast.Constant(part)))
                place.rewrite(whole)
        return compiled(tree, self.files[module])

    def _imports(self, module: str) -> Iterator[str]:
        is_package = self.files[module].name == "__init__.py"
        for node in ast.walk(self.trees[module]):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                steps = module.split(".")
                above = steps[: len(steps) + is_package - node.level] if node.level else []
                base = ".".join(filter(None, [*above, node.module]))
                names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
            else:
                continue
            for name in names:
                yield from (name.rsplit(".", n)[0] for n in range(name.count("."), -1, -1))

    def _find(self, name: str) -> Path | None:
        for folder in [self.path.parent, *map(Path, sys.path)]:
            stem = folder.joinpath(*name.split("."))
            for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")) if name else ():
                is_beside = folder == self.path.parent
                if file.is_file() and (is_beside or not is_installed(str(file))):
                    return file.absolute()
        if (
            name
            and name.partition(".")[0] not in self.trees
            and not (self.path.parent / name.partition(".")[0]).is_dir()
        ):
            self.packages[name] = None
        return None


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _with_part(whole: Any, name: str, part: str, value: object) -> Any:
    try:
        set_global({"": whole}, f".{part}", value)
    except (LookupError, AttributeError):  # it has none, or is frozen
        known = whole if isinstance(whole, dict) else getattr(whole, "__dict__", ())
        choices = [f"{name}.{key}" for key in known if key != part]
        raise Refusal(*unknown("parameter", f"{name}.{part}", choices).args) from None
    return whole


def _full_name(module: str, name: str) -> str:
    return f"{module.rpartition('.')[2]}.{name}" if module else name


class _Finder(MetaPathFinder):
    def __init__(self, codes: Mapping[str, CodeType]) -> None:
        self._codes = codes

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        code = self._codes.get(str(Path(spec.origin).resolve())) if spec and spec.origin else None
        if spec is None or code is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        vars(spec.loader)["get_code"] = lambda _: code
        return spec


def _forced_field(name: str, value: object) -> Callable[[Any], Any]:
    """Makes a dataclass take this value for a field, whatever it is called with."""

    def decorate(cls: Any) -> Any:
        stock, signature = cls.__init__, inspect.signature(cls.__init__)

        @wraps(stock)
        def construct(*arguments: Any, **options: Any) -> None:
            bound = signature.bind_partial(*arguments, **options)
            bound.arguments[name] = value
            stock(*bound.args, **bound.kwargs)

        if name in signature.parameters:
            cls.__init__ = construct
        return cls

    return decorate


def _with_options(
    stock: Callable[..., Any], names: Mapping[str, str], value_of: Callable[[str], Any]
) -> Callable[..., Any]:
    def parse(parser: Any, *arguments: Any, **options: Any) -> Any:
        actions = [action for action in vars(parser)["_actions"] if action.dest in names]
        for action in actions:
            action.required = False
            if not action.option_strings and action.nargs is None:
                action.nargs = "?"
        namespace, rest = stock(parser, *arguments, **options)
        for action in actions:
            value = value_of(names[action.dest])
            is_text = isinstance(value, str) and callable(action.type)
            setattr(namespace, action.dest, action.type(value) if is_text else value)
        return namespace, rest

    return parse


def set_global(namespace: dict[str, Any], name: str, value: object) -> None:
    """For a function that is loaded already: a global, or an attribute or key beneath one."""
    owner, last = owner_of(namespace, name)
    if isinstance(owner, dict):
        owner[last] = value
    else:
        setattr(owner, last, value)


def owner_of(namespace: dict[str, Any], name: str) -> tuple[Any, str]:
    """Raises ``LookupError`` if there is no such thing."""
    *steps, last = name.split(".")
    owner: Any = namespace
    for number, step in enumerate([*steps, last]):
        if not (step in owner if isinstance(owner, dict) else hasattr(owner, step)):
            raise LookupError(name)
        if number < len(steps):
            owner = owner[step] if isinstance(owner, dict) else getattr(owner, step)
    return owner, last
