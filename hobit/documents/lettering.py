"""Measures, wraps and sets the text of drawings, with WeasyPrint's fonts and its text engine.

This and `painting` use WeasyPrint's inner modules, which is why pyproject.toml holds it to one version.
"""

from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

from hobit.documents.typesetting import load_weasyprint

# As in pdf.css.
FAMILIES = ("Liberation Sans", "Helvetica", "Arial", "DejaVu Sans", "sans-serif")
ELLIPSIS = "…"


class Font(NamedTuple):
    """A size in points, and a weight as in CSS."""

    size: float
    weight: int


PLAIN = Font(8, 400)
BOLD = Font(8, 700)
TITLE = Font(8.5, 700)


@lru_cache(maxsize=20_000)
def width_of(text: str, font: Font = PLAIN) -> float:
    """Return the width of one line of text, in points."""
    return _setter(font).measure(text)


def wrap(text: str, width: float, font: Font = PLAIN) -> list[str]:
    """Break the text into lines that fit the width. Only a word too long for a line of its own is split."""
    lines = []
    for paragraph in text.replace("\t", " ").splitlines():
        if width_of(paragraph, font) <= width:
            lines.append(paragraph)
        else:
            lines += _wrap_paragraph(paragraph, width, font)
    return lines


def _wrap_paragraph(paragraph: str, width: float, font: Font) -> list[str]:
    lines = []
    line = ""
    for word in paragraph.split(" "):
        longer = f"{line} {word}" if line else word
        if width_of(longer, font) <= width:
            line = longer
            continue
        if line:
            lines.append(line)
        line = word
        while len(line) > 1 and width_of(line, font) > width:
            length = _length_that_fits(line, width, font)
            lines.append(line[:length])
            line = line[length:]
    return [*lines, line] if line else lines


def shorten(text: str, width: float, font: Font = PLAIN) -> str:
    """Return the text as one line, cut off with an ellipsis if it is wider than `width`."""
    line = " ".join(text.split())
    if width_of(line, font) <= width:
        return line
    length = _length_that_fits(line, width - width_of(ELLIPSIS, font), font)
    return line[:length].rstrip() + ELLIPSIS


def _length_that_fits(text: str, width: float, font: Font) -> int:
    """Return how many of the first characters fit the width, and at least one."""
    length = 1
    while length < len(text) and width_of(text[: length + 1], font) <= width:
        length += 1
    return length


def operators_for(text: str, font: Font, stream: Any) -> bytes:
    """Return the PDF operators that show the text, and add its letters to the fonts of the stream's PDF."""
    return _setter(font).operators(text, stream)


class _Style(dict[str, Any]):
    """The computed CSS of a text, as WeasyPrint expects it."""

    font_config: Any


class _Setter:
    """Sets one line after another in one font. It reuses its Pango layout, which is slow to make."""

    def __init__(self, font: Font) -> None:
        load_weasyprint()
        from weasyprint.css.properties import INITIAL_VALUES
        from weasyprint.text.line_break import Layout

        self._style = _Style(INITIAL_VALUES)
        self._style.update(font_family=FAMILIES, font_size=font.size, font_weight=font.weight, lang="en")
        self._style.font_config = _font_configuration()
        self._layout = Layout(self._style)

    def measure(self, text: str) -> float:
        from weasyprint.text.line_break import line_size

        self._layout.set_text(text)
        line, _ = self._layout.get_first_line()
        width, _ = line_size(line, self._style)
        return float(width)

    def operators(self, text: str, stream: Any) -> bytes:
        from weasyprint.draw.text import draw_first_line
        from weasyprint.matrix import Matrix

        self._layout.set_text(text)
        box = SimpleNamespace(text=text, style=self._style, pango_layout=self._layout, baseline=0)
        scratch = stream.clone()
        draw_first_line(scratch, box, "clip", "none", Matrix())
        # The first operator places the text, which is left to the caller.
        return b"\n".join(scratch.stream[1:])


_setter = cache(_Setter)


@cache
def _font_configuration() -> Any:
    from weasyprint.text.fonts import FontConfiguration

    return FontConfiguration()
