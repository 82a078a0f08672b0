"""Fill docs/coverage.md: ``python -m studies.coverage [PART ...] [--runs 1000]``."""

import argparse
from importlib import import_module

PARTS = (
    "steady",
    "levels",
    "warmup",
    "unsteady",
    "stopping",
    "replications",
    "days",
    "backlog",
    "peers",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=1000)
    args = parser.parse_args()
    for part in args.parts:
        import_module(f"studies.coverage.{part}").main(args.runs)


if __name__ == "__main__":
    main()
