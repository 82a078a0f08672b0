"""How fast ``desq analyze`` reads a large text file beside pandas, and in how much memory."""

import subprocess
import sys
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import desq
from desq.cli.main import main as desq_main
from desq.reference import MM1
from studies._publish import Timing, publish_timings, race

ROWS = 10_000_000
TARGET = 1.5
MEMORY_NOISE = 1.1  # the allocator's own variation between runs

# A new process inherits the peak that getrusage reports, but not this one.
_PEAK = (
    "import re, sys; from desq.cli.main import main; main(sys.argv[1:]); "
    r"print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
)


def write_files(folder: Path) -> dict[str, Path]:
    rng = np.random.default_rng(1)
    waits = MM1().sample(ROWS, rng=rng)
    log = pa.table(
        {
            "id": np.arange(ROWS),
            "arrival": rng.exponential(1 / 9, ROWS).cumsum(),
            "resource": pa.array(["nurse", "doctor"]).take(rng.integers(2, size=ROWS)),
            "wait": waits,
        }
    )
    tables = {"log": log, "tenth": log[: ROWS // 10], "bare": pa.table({"wait": waits.round(3)})}
    for name, table in tables.items():
        csv.write_csv(table, folder / f"{name}.csv")
    return {name: folder / f"{name}.csv" for name in tables}


def analyze(path: Path) -> None:
    with redirect_stdout(StringIO()):
        if desq_main(["analyze", str(path), "--column", "wait"]):
            raise SystemExit(f"desq analyze failed on {path}.")


def peak_megabytes(path: Path) -> float:
    command = [sys.executable, "-c", _PEAK, "analyze", str(path), "--column", "wait"]
    return int(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1]) / 1024


def timing_rows(path: Path, shape: str) -> list[Timing]:
    seconds = race(
        {
            "pandas": partial(pd.read_csv, path, usecols=["wait"]),
            "`desq analyze`": partial(analyze, path),
            "`read_series`": partial(desq.read_series, path, "wait"),
        },
        rounds=3,
    )
    peer = seconds.pop("pandas")
    return [
        Timing(
            f"{name}, 10 million rows of {shape}",
            f"{taken:.2f} s, {taken / peer:.2f} times `pandas.read_csv` ({peer:.2f} s)",
        )
        for name, taken in seconds.items()
    ]


def memory_row(small: Path, large: Path) -> Timing:
    few, many = peak_megabytes(small), peak_megabytes(large)
    return Timing(
        "`desq analyze`, peak memory of the process",
        f"{few:.0f} MB for 1 million rows, {many:.0f} MB for 10 million",
    )


def main() -> None:
    with TemporaryDirectory() as folder:
        files = write_files(Path(folder))
        rows = [
            *timing_rows(files["log"], "four columns"),
            *timing_rows(files["bare"], "one short column"),
            memory_row(files["tenth"], files["log"]),
        ]
    publish_timings("readers", rows)


if __name__ == "__main__":
    main()
