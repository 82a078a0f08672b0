import ast
import subprocess
import sys
from pathlib import Path

import pytest

import desq

PACKAGE = Path(desq.__file__).parent
LAYERS = [
    "estimate",
    "metrics",
    "util",
    "options",
    "parallel",
    "stats",
    "monitors",
    "iid",
    "methods",
    "reference",
    "visits",
    "results",
    "probes",
    "usercode",
    "readers",
    "power",
    "study",
    "stored",
    "plot",
    "report",
    "cli",
    "__main__",
]
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    upward = [
        (str(path.relative_to(PACKAGE)), name)
        for path in SOURCES
        for name in imports(path)
        if name.startswith("desq.")
        and name != "desq.__version__"
        and name.split(".")[1] not in LAYERS[: LAYERS.index(layer_of(path)) + 1]
    ]
    assert upward == []


def test_no_module_reads_the_private_attributes_of_another():
    uses = {}
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [n for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]
        own = {n.attr for n in attributes if ast.unparse(n.value) in ("self", "cls")}
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name)}
        uses[path] = own, {n.attr for n in attributes if not n.attr.endswith("__")} - own
    ours = {name for own, _ in uses.values() for name in own} - {"_replace", "_fields", "_exit"}
    inherited = {"_transform.py": uses[PACKAGE / "iid" / "_estimator.py"][0]}
    # Probes and users' code reach into SimPy and NumPy, whose names may be the same as ours.
    checked = [path for path in SOURCES if layer_of(path) not in ("probes", "usercode")]
    found = {path: uses[path][1] & ours - inherited.get(path.name, set()) for path in checked}
    assert {path: names for path, names in found.items() if names} == {}


def test_only_probes_and_usercode_know_simpy():
    knowing = {layer_of(p) for p in SOURCES for name in imports(p) if name.startswith("simpy")}
    assert knowing <= {"probes", "usercode"}


@pytest.mark.parametrize("name", desq.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(desq, name).__doc__
    assert name in dir(desq)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Moniter'"):
        desq.Moniter  # noqa: B018


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from desq.cli.main import main; main([])", {"numpy", "rich", "simpy"}),
        (
            "import desq; m = desq.Monitor(); m.extend(range(500)); m.quantile(0.5)",
            {"numba", "scipy.stats", "matplotlib", "pandas", "pyarrow", "statsmodels", "simpy"},
        ),
    ],
)
def test_heavy_imports_load_only_when_used(code, unwanted):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not unwanted & set(loaded.stdout.decode().splitlines()[-1].split())
