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
