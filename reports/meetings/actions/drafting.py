"""Save a draft of a meeting's letter, or of an addendum to it."""

from collections.abc import Mapping
from typing import Any

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from reports.meetings.actions.arranging import locked
from reports.meetings.drafts import FIELDS, TEXT_FIELDS, Draft, Merge, draft_of, merge
from reports.meetings.models import MAX_MINUTES_LENGTH, Letter, Meeting, Recommendation
from reports.meetings.proceedings import Proceedings
from reports.meetings.selectors import current_draft, letter_codes


class EditConflict(Refused):
    """Two people changed the same field. `merged` holds the text of both, for the writer to tidy."""

    def __init__(self, stored: Letter, merged: Merge) -> None:
        super().__init__(
            f"Nothing was saved yet: {stored.saved_by.name} changed this draft while you were writing. "
            "The work of both of you is below. Check what is marked, and save again."
        )
        self.stored = stored
        self.merged = merged


class AlreadySigned(Refused):
    """The draft was signed while somebody was still writing."""


@action
def save_draft(
    *, meeting: Meeting, sequence: int, typed: Draft, started_from: Mapping[str, str], by: User
) -> Letter:
    """Store the fields that the writer changed, and keep what others have saved in the rest.

    `sequence` and `started_from` say which letter the writer opened, and the digests of its fields then.
    """
    require(by, Permission.KEEP_MEETINGS)
    meeting = locked(meeting)
    if meeting.canceled_at:
        raise Refused("Nothing was saved: this meeting was canceled. Copy your text to another meeting.")
    letter = current_draft(meeting)
    if letter.sequence != sequence:
        raise AlreadySigned(
            "Nothing was saved: the draft was signed while you were writing. Your changes are below. "
            "Keep only what the signed text lacks, and save that as an addendum."
        )
    stored = draft_of(letter)
    merged = merge(_checked(typed, meeting, by), started_from, stored)
    if merged.conflicts and letter.pk:
        raise EditConflict(letter, merged)
    if merged.draft == stored:
        return letter
    for name in FIELDS:
        setattr(letter, name, merged.draft[name])
    letter.saved_at = clock.now()
    letter.saved_by = by
    letter.save()
    return letter


def tidied(typed: Draft) -> dict[str, Any]:
    """Return what was typed in the form in which it is stored."""
    draft = draft_of(Letter()) | dict(typed)
    for name in TEXT_FIELDS:
        draft[name] = clean_text(draft[name])
    draft["arms"] = sorted(set(draft["arms"]))
    draft["withdrawn"] = sorted(set(draft["withdrawn"]))
    return draft


def _checked(typed: Draft, meeting: Meeting, by: User) -> dict[str, Any]:
    """Refuse what could never be signed. A draft may be incomplete."""
    draft = tidied(typed)
    if any(len(draft[name]) > MAX_MINUTES_LENGTH for name in TEXT_FIELDS):
        raise Refused(f"Shorten each text to {MAX_MINUTES_LENGTH:,} characters or fewer.")
    if draft["recommendation"] not in ("", *Recommendation.values):
        raise Refused("Choose one of the recommendations on offer.")
    if not set(draft["arms"]) <= set(letter_codes(by)):
        raise Refused("Give each arm by its letter in the closed report.")
    standing = {request.label for request in Proceedings.of(meeting).requests if not request.is_withdrawn}
    if not set(draft["withdrawn"]) <= standing:
        raise Refused("An addendum can withdraw only a signed request of this meeting, and only once.")
    return draft
