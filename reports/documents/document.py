"""A whole report, ready to be laid out, and its typesetting."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from hobit.documents.pdf import render_pdf
from hobit.documents.typesetting import announcing_pages
from reports.documents.blocks import Section
from reports.documents.printing import PrintedSection, printed

# Is told, in a few words, what is being done.
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Document:
    """A report that is ready to be laid out."""

    title: str
    # Printed on every page.
    mark: str
    # How the arms are shown.
    about: str
    sections: list[Section]
    # What stands on page one, under the title and before the contents.
    first_page: Section | None = None
    author: str = ""

    def printed_sections(self) -> list[PrintedSection]:
        """Return any first page and then the other sections, as the template prints them."""
        return printed([self.first_page, *self.sections] if self.first_page else self.sections)


def render_document(document: Document, cut_at: datetime, progress: Progress) -> bytes:
    """Return the document as a PDF."""
    progress("Typesetting")
    with announcing_pages(lambda page: progress(f"Typesetting page {page}")):
        return render_pdf("reports/report_pdf.html", {"document": document, "cut_at": cut_at})
