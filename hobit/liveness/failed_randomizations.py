"""Notes of each press of Randomize that got no answer. Whoever pressed it may then have opened an envelope.

They are files, because the database is usually what failed. A note's name holds the study ID and a digest
of the sender's session, or `envelope` once the sender has been told to open one.
"""

import re
import time
from contextlib import suppress
from datetime import timedelta
from hashlib import sha256
from pathlib import Path

from django.conf import settings
from django.http import HttpRequest

KEPT_FOR = timedelta(days=7)
# Without the database nobody's login can be checked, so a stranger could ask for notes without end.
MAX_NOTES = 1000
STUDY_ID = re.compile(r"[\w-]{1,16}", re.ASCII)


def record_failure(request: HttpRequest, study_id: str, *, was_last_try: bool = False) -> None:
    """Leave a note. This never fails, because the user still needs the page that says what to do."""
    if not STUDY_ID.fullmatch(study_id):
        return
    with suppress(OSError):
        _folder().mkdir(mode=0o700, exist_ok=True)
        _remove_old_notes()
        if was_last_try:
            (_folder() / f"{study_id}.envelope").touch()
        else:
            _note_of(request, study_id).touch()


def may_have_envelope(request: HttpRequest, study_id: str) -> bool:
    """Return whether Randomize has failed for this patient, other than as this session's own first try."""
    own_note = _note_of(request, study_id)
    return any(note != own_note for note in _folder().glob(f"{study_id}.*"))


def _folder() -> Path:
    return Path(settings.HOBIT_HOME) / "failed-randomizations"


def _note_of(request: HttpRequest, study_id: str) -> Path:
    session_key = request.COOKIES.get(settings.SESSION_COOKIE_NAME, "")
    digest = sha256(session_key.encode()).hexdigest()[:12]
    return _folder() / f"{study_id}.{digest}"


def _remove_old_notes() -> None:
    """Remove those that have expired, and the oldest if there is no room for one more."""
    written_at = {note: note.stat().st_mtime for note in _folder().iterdir()}
    newest_first = sorted(written_at, key=lambda note: written_at[note], reverse=True)
    expired_before = time.time() - KEPT_FOR.total_seconds()
    for count, note in enumerate(newest_first, start=1):
        if count >= MAX_NOTES or written_at[note] < expired_before:
            note.unlink(missing_ok=True)
