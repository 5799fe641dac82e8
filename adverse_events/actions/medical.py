"""The internal medical monitor's steps, and the site's answer."""

from collections.abc import Collection
from dataclasses import asdict
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.transitions import begin_step, move
from adverse_events.chain import needs_ruling
from adverse_events.coding.selectors import find_term
from adverse_events.event_form import briefing_of
from adverse_events.identifying import identifying_words_in
from adverse_events.models import Case, Clock, Stage
from adverse_events.owners import reviewers_for
from adverse_events.texts import checked_blinded_text, checked_text
from hobit import clock
from hobit.accounts.models import User
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.study import current_study


class NarrativeMayReveal(Refused):
    """The blinded narrative has words that could give away the arm, or lead to the subject."""

    def __init__(self, revealing_words: list[str], identifying_words: list[str]) -> None:
        warnings = []
        if revealing_words:
            warnings.append(f"{_quoted(revealing_words)} may reveal the arm")
        if identifying_words:
            warnings.append(f"{_quoted(identifying_words)} may identify the subject or the site")
        super().__init__(f"Not sent: {', and '.join(warnings)}. Reword it, or confirm that it does not.")
        self.words = [*revealing_words, *identifying_words]


def _quoted(words: list[str]) -> str:
    return ", ".join(f"'{word}'" for word in words)


@action
def code_event(*, case: Case, token: UUID, term: str, by: User) -> None:
    """Code an event that is not serious, which ends its review."""
    begin_step(case, "code", token, by)
    if needs_ruling(case):
        raise Refused("This event needs adjudication, so coding cannot end its review.")
    summary = _set_coding(case, term)
    move(case, "code", Stage.CODED, by, summary=summary)
    clocks.void(case.clocks.filter(kind__in=(Clock.Kind.REPORT, Clock.Kind.RULING)))


@action
def query_site(*, case: Case, token: UUID, text: str, by: User) -> None:
    begin_step(case, "query", token, by)
    move(case, "query", Stage.QUERIED, by, text=checked_text(text, blank_message="Write the question."))


@action
def answer_query(*, case: Case, token: UUID, text: str, by: User) -> None:
    begin_step(case, "answer", token, by)
    move(case, "answer", Stage.MEDICAL_REVIEW, by, text=checked_text(text, blank_message="Write the answer."))


@action
def forward_case(
    *, case: Case, token: UUID, term: str, narrative: str, harmless: Collection[str] = (), by: User
) -> None:
    """Code the event and send it to a blinded safety monitor for adjudication.

    `harmless` holds the words that the writer was warned of, and has confirmed.
    """
    begin_step(case, "forward", token, by)
    narrative = checked_blinded_text(narrative, blank_message="Write the blinded narrative.")
    summary = _set_coding(case, term)
    revealing_words = current_study().revealing_words_in(narrative)
    identifying_words = identifying_words_in(narrative)
    if any(word not in harmless for word in revealing_words + identifying_words):
        raise NarrativeMayReveal(revealing_words, identifying_words)
    case.briefing = briefing_of(case.sheet(), case.coding["preferred_term"], narrative)
    case.first_notice_at = case.first_notice_at or clock.now()
    case.reviewer = _choose_reviewer(case)
    case.first_reviewer = None
    move(case, "forward", Stage.SAFETY_REVIEW, by, summary=summary, text=narrative)


@action
def close_case(*, case: Case, token: UUID, text: str, by: User) -> None:
    """Close a case for which no outcome or receipt will come, as after the subject's end of study."""
    begin_step(case, "close", token, by)
    move(
        case,
        "close",
        Stage.CLOSED,
        by,
        text=checked_text(text, blank_message="Say why nothing more will come."),
    )
    # The sponsor's clock runs on: an IRB that the site has not told is still owed the evaluation.
    clocks.drop(Clock.objects.filter(notice__in=case.notices.all()))


def _choose_reviewer(case: Case) -> User | None:
    """Return whoever first reviewed the case or asked for more, or else the first safety monitor."""
    eligible = reviewers_for(case)
    previous_reviewer = case.first_reviewer or case.reviewer
    if previous_reviewer in eligible:
        return previous_reviewer
    return eligible[0] if eligible else None


def _set_coding(case: Case, key: str) -> str:
    """Put the term with this key on the case, without saving it, and return a summary for the step."""
    coding = find_term(key)
    if coding is None:
        raise Refused("Search for a term and choose one.")
    case.coding = asdict(coding)
    return f"{coding.term} ({coding.dictionary} {coding.version}, {coding.code})"
