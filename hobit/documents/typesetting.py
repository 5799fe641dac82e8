"""HTML to PDF, with WeasyPrint. It is imported on first use, because it is large."""

import gc
import io
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from hobit.errors import HobitError

TIMEOUT_SECONDS = 300
# Pages get the processor first.
NICENESS = 10
# What WeasyPrint logs as it begins a page.
PAGE_MESSAGE = "Step 5 - Creating layout - Page %d"
PANGO_MISSING = """\
PDFs need the system library Pango, which could not be loaded. Install it, then try again:
  Debian, Ubuntu:  sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0
  Fedora:          sudo dnf install pango
  macOS:           brew install pango"""


def load_weasyprint() -> Any:
    """Import and return WeasyPrint, or raise an error that says how to install what it lacks."""
    try:
        # On failure it prints advice of its own.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            import weasyprint
    except OSError as error:
        raise HobitError(PANGO_MISSING) from error
    return weasyprint


def typeset(html: str) -> bytes:
    """Return the HTML as a PDF, styled by pdf.css."""
    return bytes(lay_out(html).write_pdf())


def lay_out(html: str) -> Any:
    """Return the HTML as WeasyPrint's pages."""
    # Imported here, because its text is set with `load_weasyprint`.
    from hobit.documents.painting import images_for

    weasyprint = load_weasyprint()
    # Whatever a user typed, rendering it reads no file and calls no host.
    fetcher = weasyprint.URLFetcher(allowed_protocols=["data"])
    document = weasyprint.HTML(string=html, url_fetcher=fetcher)
    # WeasyPrint looks for an image in its cache before it fetches one.
    images = images_for([image.get("src", "") for image in document.etree_element.iter("img")])
    return document.render(stylesheets=[_stylesheet()], cache=images)


@contextmanager
def announcing_pages(announce: Callable[[int], None]) -> Iterator[None]:
    """Within this, call `announce` with the number of each page that this process begins to lay out."""
    reached = 0

    def listen(record: logging.LogRecord) -> bool:
        nonlocal reached
        # The contents are laid out again at the end, and that is not announced.
        if record.msg == PAGE_MESSAGE and record.args == (reached + 1,):
            reached += 1
            announce(reached)
        return False

    logger = logging.getLogger("weasyprint.progress")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(listen)
    try:
        yield
    finally:
        logger.removeFilter(listen)
        logger.setLevel(level)


def typeset_in_subprocess(html: str) -> bytes:
    """Typeset in a short-lived process, so that the caller neither grows nor stops answering."""
    result = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=html.encode(),
        # Its warnings can quote the page, and logs must hold no subject data.
        capture_output=True,
        timeout=TIMEOUT_SECONDS,
        check=True,
    )
    return result.stdout


@cache
def _stylesheet() -> Any:
    stylesheet = Path(__file__).parent.parent / "static" / "hobit" / "pdf.css"
    return load_weasyprint().CSS(string=stylesheet.read_text())


if __name__ == "__main__":
    os.nice(NICENESS)
    gc.set_threshold(50_000, 4, 4)
    source = sys.stdin.buffer.read().decode()
    sys.stdout.buffer.write(typeset(source))
