"""HTML to PDF, with WeasyPrint. It is imported on first use, because it is large."""

import gc
import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from hobit.errors import HobitError

TIMEOUT_SECONDS = 300
# Pages get the processor first.
NICENESS = 10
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
    weasyprint = load_weasyprint()
    # Whatever a user typed, rendering it reads no file and calls no host.
    fetcher = weasyprint.URLFetcher(allowed_protocols=["data"])
    document = weasyprint.HTML(string=html, url_fetcher=fetcher)
    return bytes(document.write_pdf(stylesheets=[_stylesheet()]))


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
