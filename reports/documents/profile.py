"""The block for one subject's profile. `templates/reports/profile_pdf.html` prints it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from hobit.documents.drawing import Drawing


class Paragraph(NamedTuple):
    """Text after a few words in bold. `style` is its CSS class."""

    lead: str
    text: str
    style: str = ""


@dataclass(frozen=True)
class Profile:
    """A page about one subject. If it needs more room, it runs on to the next page."""

    kind: ClassVar[str] = "profile"
    title: str
    above: Sequence[Paragraph]
    timeline: Drawing
    below: Sequence[Paragraph]
