"""One offline HTML file, put together from blocks."""

import base64
import io
import os
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import Any, Literal, Self

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from eegx._utils.files import write_text
from eegx._utils.paths import local_path
from eegx._version import __version__
from eegx.errors import EegxError
from eegx.report.style import SIMULATED, mark_figure, styled

_DOTS_PER_INCH = 160
_PIXELS_PER_INCH = 96
_CODE = re.compile(r"`([^`]+)`")
Tone = Literal["note", "good", "warning", "danger"]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if value != value else f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"
    return "–" if value is None else str(value)


def _check_type(name: str, value: Any, expected: type) -> None:
    if not isinstance(value, expected):
        raise EegxError(f"{name} is a {type(value).__name__}. Give a {expected.__name__}.")


class Page:
    """A report under construction. Each method adds a block and returns the page. Text is never read as HTML.

    In paragraphs, notices and lists, what stands between backticks is set as code.

    Parameters
    ----------
    title
        The page's heading.
    simulated
        Whether the data is simulated, which the page and each of its figures then say.

    Examples
    --------
    >>> import eegx, pandas
    >>> page = eegx.report.Page("Bands", simulated=True).table(pandas.DataFrame({"band": ["<alpha>"]}))
    >>> "<td>&lt;alpha&gt;</td>" in page.html()
    True
    """

    def __init__(self, title: str, *, simulated: bool) -> None:
        self._title, self._simulated = title, simulated
        self._blocks: list[dict[str, Any]] = []

    def _add(self, kind: str, **content: Any) -> Self:
        self._blocks.append({"kind": kind, **content})
        return self

    def heading(self, text: str) -> Self:
        """Start a section."""
        return self._add("heading", text=text)

    def paragraph(self, text: str) -> Self:
        """Add plain text."""
        return self._add("paragraph", text=text)

    def notice(self, text: str, tone: Tone = "note", *, title: str = "") -> Self:
        """Add text that must not be missed, under an optional title."""
        return self._add("notice", text=text, tone=tone, title=title)

    def code(self, text: str) -> Self:
        """Add a command, or other text of fixed width."""
        return self._add("code", text=text)

    def items(self, texts: Iterable[str]) -> Self:
        """Add a list."""
        return self._add("items", texts=list(texts))

    def table(self, table: pd.DataFrame, caption: str = "", *, folded: bool = False) -> Self:
        """Add a table, with its index if that has a name. A folded table opens on a click on its caption."""
        _check_type("table", table, pd.DataFrame)
        table = table.reset_index() if any(table.index.names) else table
        header = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns]
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        return self._add("table", header=header, rows=rows, caption=caption, folded=folded)

    @styled
    def figure(self, figure: Figure, caption: str) -> Self:
        """Add a Matplotlib figure. The caption is also its text for screen readers."""
        _check_type("figure", figure, Figure)
        if self._simulated:
            mark_figure(figure, [SIMULATED])
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
        return self._add(
            "figure", png=base64.b64encode(png.getvalue()).decode(), width=width, caption=caption
        )

    def include(self, other: "Page") -> Self:
        """Add every block of another page."""
        self._blocks += other._blocks
        return self

    def html(self) -> str:
        """The whole page."""
        source = files("eegx.report").joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Template(
            source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
        )
        return template.render(
            title=self._title,
            simulated=self._simulated,
            blocks=self._blocks,
            version=__version__,
            split_code=_CODE.split,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, replacing a file at that path."""
        write_text(local_path(path, "path"), self.html())
