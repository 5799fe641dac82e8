"""The style, size and output format that all figures share."""

import base64
import io
import math
import textwrap
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Literal, ParamSpec

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

P = ParamSpec("P")

INK = "#12494f"
GRAY = "#5b6770"
PALE = "#b9c9cb"
FAINT = "#e3e7e9"
WIDTH_INCHES = 7.0
POINTS_PER_INCH = 72
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GRAY,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.unicode_minus": False,
    "grid.color": FAINT,
    "legend.frameon": False,
    "text.parse_math": False,
    # Text stays text, which can be searched, and the same figure gives the same bytes.
    "svg.fonttype": "none",
    "svg.hashsalt": "hobit",
}

_measure = lru_cache(maxsize=4096)(text_to_path.get_text_width_height_descent)


class _SvgRenderer(RendererSVG):
    """Measures each text once in a process, because the figures repeat each other's labels."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | Literal["TeX"]
    ) -> tuple[float, float, float]:
        return _measure(s, prop.copy(), ismath)


class _SvgCanvas(FigureCanvasBase):
    """Lays out and draws a figure in one pass. `savefig` would draw it twice."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        figure.set_dpi(POINTS_PER_INCH)
        width, height = figure.get_size_inches() * POINTS_PER_INCH
        self._svg = io.StringIO()
        undated = {"Date": None}
        self._renderer: Any = _SvgRenderer(width, height, self._svg, metadata=undated)  # type: ignore[no-untyped-call]

    def get_renderer(self) -> Any:
        """The layout asks for this, to measure with."""
        return self._renderer

    def render(self) -> str:
        self.figure.draw(self._renderer)
        self._renderer.finalize()
        return self._svg.getvalue()


def as_svg_url(draw: Callable[P, Figure]) -> Callable[P, str]:
    """Make a function that draws a figure return it as the data URL of an SVG image, in the shared style."""

    @wraps(draw)
    def address(*args: P.args, **kwargs: P.kwargs) -> str:
        with rc_context(STYLE):
            figure = draw(*args, **kwargs)
            svg = _SvgCanvas(figure).render()
        encoded = base64.b64encode(svg.encode()).decode()
        return f"data:image/svg+xml;base64,{encoded}"

    return address


def canvas(height: float) -> Figure:
    """Return an empty figure as wide as the page and `height` inches high."""
    return Figure((WIDTH_INCHES, height), layout="constrained")


def panels(count: int, across: int, panel_height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, in rows of `across`, and the axes of each panel."""
    rows = math.ceil(count / across)
    figure = canvas(0.2 + rows * panel_height)
    grid = list(figure.subplots(rows, min(across, count), squeeze=False, **shared).flat)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def fit_label(text: str, width: int, lines: int = 1) -> str:
    """Wrap a label to `width` characters, and cut it off after `lines`. Tables give it in full."""
    return textwrap.fill(
        text.replace("₂", "2"), width, max_lines=lines, placeholder="…", break_long_words=True
    )
