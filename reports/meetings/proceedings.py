"""What a meeting has signed and been answered, either in full or with only its open part.

Pages, PDFs, tasks and data cuts all read a meeting through `Proceedings`. The open part is a copy that holds
nothing closed, so a template cannot show the sponsor too much.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from django.urls import reverse

from reports.meetings.drafts import requests_in
from reports.meetings.models import URGENT, Answer, BoardRequest, Letter, Meeting, Recommendation

TIME_TO_ANSWER = timedelta(days=14)
TIME_TO_ACT = timedelta(hours=24)
CLOSED_MARK = "C"


def request_label(number: int, *, is_closed: bool) -> str:
    return f"{CLOSED_MARK}{number}" if is_closed else str(number)


@dataclass(frozen=True, kw_only=True)
class Item:
    """A recommendation or a request, with its answers, oldest first."""

    meeting: Meeting
    letter_id: int
    text: str
    signed_at: datetime
    # A request's number, or the `open_number` of a recommendation's letter.
    number: int
    answers: Sequence[Answer] = ()
    # A request has an ID, and a recommendation has a kind.
    request_id: int | None = None
    kind: Recommendation | None = None
    is_closed: bool = False
    # A request that an addendum withdrew, or a recommendation that one replaced.
    is_withdrawn: bool = False
    # The letter codes that a recommendation is about. They are closed.
    arms: Sequence[str] = ()

    @property
    def label(self) -> str:
        return request_label(self.number, is_closed=self.is_closed)

    @property
    def title(self) -> str:
        return "Recommendation" if self.kind else f"Request {self.label}"

    @property
    def answer(self) -> Answer | None:
        return self.answers[-1] if self.answers else None

    @property
    def is_declined(self) -> bool:
        return self.answer is not None and not self.answer.is_accepted

    @property
    def is_unanswered(self) -> bool:
        return not self.answers and not self.is_withdrawn

    @property
    def is_urgent(self) -> bool:
        return self.kind in URGENT

    @property
    def due_at(self) -> datetime:
        return self.signed_at + (TIME_TO_ACT if self.is_urgent else TIME_TO_ANSWER)

    @property
    def answer_address(self) -> str:
        if self.kind:
            return reverse("answer_recommendation", args=[self.meeting.pk, self.number])
        route = "answer_closed_request" if self.is_closed else "answer_request"
        return reverse(route, args=[self.meeting.pk, self.number])


@dataclass(frozen=True, kw_only=True)
class Part:
    """The letter, or one addendum."""

    is_addendum: bool
    # None if it has no open part.
    open_number: int | None
    recommendation: Item | None
    open_minutes: str
    open_requests: list[Item]
    open_withdrawn: list[str]
    closed_minutes: str
    closed_requests: list[Item]
    closed_withdrawn: list[str]
    signer_name: str
    signed_at: datetime | None

    @property
    def title(self) -> str:
        if not self.is_addendum:
            return "The board's letter"
        if self.open_number is None:
            return "Closed addendum"
        return f"Addendum {self.open_number}"

    @property
    def has_open_part(self) -> bool:
        return bool(self.recommendation or self.open_minutes or self.open_requests or self.open_withdrawn)

    @property
    def has_closed_part(self) -> bool:
        has_arms = bool(self.recommendation and self.recommendation.arms)
        return bool(has_arms or self.closed_minutes or self.closed_requests or self.closed_withdrawn)

    def open_only(self) -> "Part":
        recommendation = self.recommendation and replace(self.recommendation, arms=())
        return replace(
            self, recommendation=recommendation, closed_minutes="", closed_requests=[], closed_withdrawn=[]
        )


@dataclass(frozen=True)
class Proceedings:
    """A meeting with its signed letter and addenda, in order. An unsigned meeting has none."""

    meeting: Meeting
    parts: list[Part]

    @classmethod
    def of(cls, meeting: Meeting) -> "Proceedings":
        """Read a meeting in full. To read several, first prefetch their letters' requests and answers."""
        letters = [letter for letter in meeting.letters.all() if letter.signed_at]
        parts = []
        for index, letter in enumerate(letters):
            requests = list(letter.requests.all())
            answers = list(letter.answers.all())
            parts.append(_part(meeting, letter, requests, answers, later_letters=letters[index + 1 :]))
        return cls(meeting, parts)

    def open_only(self) -> "Proceedings":
        return Proceedings(self.meeting, [part.open_only() for part in self.parts if part.has_open_part])

    @property
    def recommendations(self) -> list[Item]:
        return [part.recommendation for part in self.parts if part.recommendation]

    @property
    def recommendation(self) -> Item | None:
        """The recommendation that stands."""
        return self.recommendations[-1] if self.recommendations else None

    @property
    def open_requests(self) -> list[Item]:
        return [request for part in self.parts for request in part.open_requests]

    @property
    def closed_requests(self) -> list[Item]:
        return [request for part in self.parts for request in part.closed_requests]

    @property
    def requests(self) -> list[Item]:
        return self.open_requests + self.closed_requests

    @property
    def unanswered(self) -> list[Item]:
        return [item for item in self.recommendations + self.requests if item.is_unanswered]

    def new_requests(self, draft: Letter) -> list[BoardRequest]:
        """Return the draft's requests as unsaved rows, numbered on from those that are signed."""
        requests = []
        for is_closed, typed, earlier in (
            (False, draft.open_requests, self.open_requests),
            (True, draft.closed_requests, self.closed_requests),
        ):
            for number, text in enumerate(requests_in(typed), start=len(earlier) + 1):
                requests.append(BoardRequest(letter=draft, is_closed=is_closed, number=number, text=text))
        return requests

    def preview(self, draft: Letter) -> Part:
        """Return the draft as it would read once signed."""
        open_number = len(self.open_only().parts)
        part = _part(self.meeting, draft, self.new_requests(draft), answers=[], later_letters=[])
        return replace(part, open_number=open_number if part.has_open_part else None)


def _part(
    meeting: Meeting,
    letter: Letter,
    requests: list[BoardRequest],
    answers: list[Answer],
    *,
    later_letters: list[Letter],
) -> Part:
    signed_at = letter.signed_at or letter.saved_at
    recommendation = None
    if letter.recommendation:
        kind = Recommendation(letter.recommendation)
        recommendation = Item(
            meeting=meeting,
            letter_id=letter.pk,
            text=kind.label,
            signed_at=signed_at,
            number=letter.open_number or 0,
            answers=[answer for answer in answers if answer.request_id is None],
            kind=kind,
            is_withdrawn=any(later.recommendation for later in later_letters),
            arms=letter.arms,
        )
    withdrawn_later = {label for later in later_letters for label in later.withdrawn}
    items = [
        Item(
            meeting=meeting,
            letter_id=letter.pk,
            text=request.text,
            signed_at=signed_at,
            number=request.number,
            answers=[answer for answer in answers if answer.request_id == request.pk],
            request_id=request.pk,
            is_closed=request.is_closed,
            is_withdrawn=request_label(request.number, is_closed=request.is_closed) in withdrawn_later,
        )
        for request in requests
    ]
    return Part(
        is_addendum=letter.sequence > 0,
        open_number=letter.open_number,
        recommendation=recommendation,
        open_minutes=letter.open_minutes,
        open_requests=[item for item in items if not item.is_closed],
        open_withdrawn=[label for label in letter.withdrawn if not label.startswith(CLOSED_MARK)],
        closed_minutes=letter.closed_minutes,
        closed_requests=[item for item in items if item.is_closed],
        closed_withdrawn=[label for label in letter.withdrawn if label.startswith(CLOSED_MARK)],
        signer_name=letter.signer_name,
        signed_at=letter.signed_at,
    )
