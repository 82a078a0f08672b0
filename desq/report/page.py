"""One self-contained HTML page: the answer, verdicts, tables, plots, and how to repeat it."""

from __future__ import annotations

import io
import platform
import shlex
import sys
import warnings
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from desq import __version__
from desq.report.advice import Finding
from desq.util.errors import InputError
from desq.util.table import Table
from desq.util.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIBRARIES = {
    "simpy": "SimPy",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "numba": "Numba",
    "matplotlib": "Matplotlib",
}
_INCHES = (4.8, 3.3)  # small, so that the lettering can still be read on a phone


class Picture(NamedTuple):
    caption: str
    draw: Callable[[Axes], object]


@dataclass(frozen=True)
class Page:
    """All text is plain, and is escaped here. The first headline is the answer."""

    title: str
    headlines: Sequence[str] = ()
    verdicts: Sequence[Finding] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Picture] = ()
    options: Mapping[str, object] = field(default_factory=dict)

    def render(self, command_line: Sequence[str] = ()) -> str:
        from jinja2 import Environment, StrictUndefined
        from markupsafe import Markup

        environment = Environment(
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
        )
        template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        figures = [(picture.caption, _image(picture)) for picture in self.figures]
        return environment.from_string(template).render(
            page=self,
            tables=[Markup(table.html()) for table in self.tables],
            figures=[(caption, image) for caption, image in figures if image],
            options={name: _as_typed(value) for name, value in self.options.items()},
            command=shlex.join(command_line),
            versions=_versions(),
        )


def _image(picture: Picture) -> str:
    """The picture as a data address, or nothing if there is too little data to draw it."""
    from matplotlib import style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    # The page looks the same whatever the model did to Matplotlib, and leaves that as it was.
    with style.context(["default", {"svg.hashsalt": "desq"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the caption has the name too
        figure = Figure(figsize=_INCHES, layout="constrained")
        try:
            picture.draw(figure.add_subplot())
        except InputError:
            return ""
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"


def _as_typed(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_typed, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _versions() -> str:
    from importlib.metadata import version

    used = [f"{title} {version(name)}" for name, title in _LIBRARIES.items() if name in sys.modules]
    return ", ".join([f"desq {__version__}", f"Python {platform.python_version()}", *used])
