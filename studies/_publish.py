"""Putting a study's figures into the manual."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


class Timing(NamedTuple):
    what: str
    measured: str


def publish_timings(block: str, timings: Iterable[Timing]) -> None:
    publish("speed.md", block, markdown_table(["What", "Measured"], timings))


def publish(page: str | Path, block: str, markdown: str) -> None:
    """Print ``markdown``, and put it between ``<!-- block -->`` and ``<!-- /block -->``.

    ``page`` is a page of the manual, or the whole path of one beside its study.
    """
    print(markdown, end="\n\n", flush=True)
    path = DOCS / page
    start, end = f"<!-- {block} -->", f"<!-- /{block} -->"
    text, found = re.subn(
        f"{re.escape(start)}.*?{re.escape(end)}",
        lambda _: f"{start}\n\n{markdown}\n\n{end}",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if not found:
        raise SystemExit(f"{path} has no {start} ... {end} block to fill.")
    path.write_text(text, encoding="utf-8")


def race(contenders: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """Median seconds of each contender. They take turns, so a drifting machine favours none."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, contender in contenders.items():
            start = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - start)
    return {name: median(times[1:]) for name, times in seconds.items()}  # the first compiles


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = named[1] if named else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
