"""Set desq's figures beside those of four papers: ``python -m studies.iid [PAPER ...]``."""

import sys
from pathlib import Path

import numpy as np

from studies._publish import publish
from studies.iid import goodman, liechty, robinson, yang

PAPERS = {"robinson": robinson, "goodman": goodman, "liechty": liechty, "yang": yang}


def main(names: list[str]) -> None:
    if not set(names) <= set(PAPERS):
        raise SystemExit(f"Choose among {', '.join(PAPERS)}, or name none to run all.")
    for name in names or PAPERS:
        for block, table in PAPERS[name].tables(np.random.default_rng(0)):
            publish(Path(__file__).with_name("README.md"), f"{name} {block}", table)


if __name__ == "__main__":
    main(sys.argv[1:])
