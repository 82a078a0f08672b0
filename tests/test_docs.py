"""Runs every page's examples, top to bottom, in an empty folder."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def examples(page):
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[1] or block[0] in ("python", "console")]


def run_python(text, namespace, page):
    if ">>>" not in text:
        exec(compile(text, str(page), "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(text, namespace, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=LOOSELY)
    assert runner.run(test, clear_globs=False).failed == 0
    namespace.update(test.globs)


def run_command(line):
    python = shlex.quote(sys.executable)
    tools = f'desq() {{ {python} -m desq "$@"; }}; python() {{ {python} "$@"; }}; '
    done = subprocess.run(["sh", "-c", tools + line], capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout


def run_console(text):
    for line, shown in COMMAND.findall(text):
        printed = run_command(line)
        assert doctest.OutputChecker().check_output(shown, printed, LOOSELY), f"{line}\n{printed}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: os.path.relpath(page, ROOT)
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, title, text in examples(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            run_python(text, namespace, page)
        else:
            run_console(text)


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
