"""Sends a page's files to the browser, and records each download in the audit trail."""

import codecs
import csv
import hashlib
import mimetypes
from collections.abc import Iterable
from tempfile import SpooledTemporaryFile

from django.http import FileResponse, HttpResponse, HttpResponseBase
from django.utils.http import content_disposition_header

from hobit.accounts.access import SignedInRequest
from hobit.audit.actions import record_event

IN_MEMORY_BYTES = 1_000_000


def download(request: SignedInRequest, content: bytes, name: str) -> HttpResponse:
    """Return `content` as a file to save, and record the download in the audit trail."""
    _record(request, name, hashlib.sha256(content).hexdigest())
    response = HttpResponse(content, content_type=mimetypes.guess_type(name)[0])
    response["Content-Disposition"] = content_disposition_header(as_attachment=True, filename=name) or ""
    return response


def download_csv(request: SignedInRequest, rows: Iterable[Iterable[object]], name: str) -> HttpResponseBase:
    """Return the rows as an audited CSV download. A long one waits in a temporary file, not in memory."""
    file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 (the response closes it)
    # This encoding starts with the byte order mark by which Excel recognizes UTF-8.
    text_stream = codecs.getwriter("utf-8-sig")(file)
    csv.writer(text_stream).writerows(rows)
    size = file.tell()
    file.seek(0)
    if size <= IN_MEMORY_BYTES:
        with file:
            return download(request, file.read(), name)
    _record(request, name, hashlib.file_digest(file, "sha256").hexdigest())
    file.seek(0)
    return FileResponse(file, as_attachment=True, filename=name)


def _record(request: SignedInRequest, name: str, sha256: str) -> None:
    record_event(event="download", details={"file": name, "sha256": sha256}, by=request.user)
