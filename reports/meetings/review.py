"""A draft as its signer reviews it: how it will read, what it lacks, and what it may give away."""

from dataclasses import dataclass

from hobit.accounts.models import User
from hobit.trial.study import current_study
from hobit.trial.times import show_date
from randomization.selectors import CONTROL
from reports.meetings.disclosure import Disclosure, disclosures_in
from reports.meetings.drafts import digest, draft_of
from reports.meetings.models import ABOUT_ARMS, MAX_REQUEST_LENGTH, Letter, Recommendation
from reports.meetings.proceedings import Part, Proceedings
from reports.meetings.selectors import latest_today, letter_codes, reports_of


@dataclass(frozen=True)
class Review:
    part: Part
    # Why it cannot be signed yet.
    obstacles: list[str]
    disclosures: list[Disclosure]

    @classmethod
    def of(cls, draft: Letter, by: User) -> "Review":
        proceedings = Proceedings.of(draft.meeting)
        part = proceedings.preview(draft)
        open_texts = [part.open_minutes, *(request.text for request in part.open_requests)]
        arm_names = [arm.name for arm in current_study().arms if arm.name != CONTROL]
        disclosures = disclosures_in(open_texts, letter_codes(by), arm_names)
        return cls(part, _obstacles(draft, part, proceedings), disclosures)


def fingerprint(letter: Letter) -> str:
    """Return a digest of all that a signature covers. Signing does not change it."""
    meeting = letter.meeting
    report_ids = sorted(reports_of(meeting).values_list("pk", flat=True))
    return digest([meeting.held_on, report_ids, letter.sequence, draft_of(letter)])


def _obstacles(draft: Letter, part: Part, proceedings: Proceedings) -> list[str]:
    meeting = draft.meeting
    obstacles = []
    if meeting.canceled_at:
        obstacles.append("This meeting was canceled.")
    if meeting.held_on > latest_today():
        obstacles.append(f"The meeting is not until {show_date(meeting.held_on)}. If it was held, move it.")
    if not part.is_addendum and not part.recommendation:
        obstacles.append("Choose the recommendation.")
    if part.is_addendum and not part.has_open_part and not part.has_closed_part:
        obstacles.append("The addendum is empty.")
    if draft.recommendation in ABOUT_ARMS and not draft.arms:
        obstacles.append("Choose the arm that the recommendation is about.")
    if draft.arms and draft.recommendation not in ABOUT_ARMS:
        obstacles.append("Choose an arm only with a recommendation to suspend or drop one.")
    for request in part.open_requests + part.closed_requests:
        if len(request.text) > MAX_REQUEST_LENGTH:
            obstacles.append(
                f"Shorten request {request.label} to {MAX_REQUEST_LENGTH:,} characters or fewer."
            )
    recommendation = part.recommendation or proceedings.recommendation
    if recommendation and recommendation.kind == Recommendation.CHANGE:
        kept = [
            request
            for request in proceedings.open_requests
            if not request.is_withdrawn and request.label not in draft.withdrawn
        ]
        # Otherwise the sponsor could tell that the changes are in closed requests.
        if not kept and not part.open_requests:
            obstacles.append("To continue with changes, say what should change in a request to the sponsor.")
    return obstacles
