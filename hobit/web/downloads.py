"""Files that a page makes leave through here, so that none leaves unaudited."""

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
    _record(request, name, hashlib.sha256(content).hexdigest())
    response = HttpResponse(content, content_type=mimetypes.guess_type(name)[0])
    response["Content-Disposition"] = content_disposition_header(as_attachment=True, filename=name) or ""
    return response


def download_csv(request: SignedInRequest, rows: Iterable[Iterable[object]], name: str) -> HttpResponseBase:
    """With the mark by which Excel knows UTF-8. A long one waits in a nameless file, not in memory."""
    file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115 (the response closes it)
    csv.writer(codecs.getwriter("utf-8-sig")(file)).writerows(rows)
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
