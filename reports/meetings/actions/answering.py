"""Accept or decline the board's recommendation, or one of its requests."""

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.times import show_date
from reports.meetings import mail
from reports.meetings.actions.arranging import locked
from reports.meetings.models import MAX_ANSWER_LENGTH, Answer
from reports.meetings.proceedings import Item, Proceedings


@action
def answer_item(*, item: Item, is_accepted: bool, text: str, answers_seen: int, by: User) -> None:
    """Add an answer, which replaces any earlier one. The same answer again changes nothing.

    `answers_seen` is how many answers the item had when the user opened the page.
    """
    require(by, Permission.ANSWER_CLOSED_REQUESTS if item.is_closed else Permission.ANSWER_BOARD)
    text = clean_text(text)
    if not is_accepted and not text:
        raise Refused("To decline, give the reason.")
    if len(text) > MAX_ANSWER_LENGTH:
        raise Refused(f"Shorten the answer to {MAX_ANSWER_LENGTH:,} characters or fewer.")
    item = _as_stored(item)
    if item.answer and item.answer.is_accepted == is_accepted and item.answer.text == text:
        return
    if item.is_withdrawn:
        raise Refused("Nothing was saved: the board has withdrawn this in an addendum.")
    if len(item.answers) != answers_seen:
        raise Refused(
            "Nothing was saved: this was answered after you opened the page. Send again to replace it."
        )
    Answer.objects.create(
        letter_id=item.letter_id,
        request_id=item.request_id,
        is_accepted=is_accepted,
        text=text,
        at=clock.now(),
        by=by,
        name=by.name,
    )
    # The board reads of an accepted request in its next report.
    if item.kind or not is_accepted:
        _tell_the_board(item, is_accepted, by)


def _as_stored(item: Item) -> Item:
    proceedings = Proceedings.of(locked(item.meeting))
    for stored in proceedings.recommendations + proceedings.requests:
        if stored.letter_id == item.letter_id and stored.request_id == item.request_id:
            return stored
    raise Refused("Only what the board has signed can be answered.")


def _tell_the_board(item: Item, is_accepted: bool, by: User) -> None:
    verb = "accepted" if is_accepted else "declined"
    what = "the recommendation" if item.kind else f"request {item.label}"
    mail.tell(
        [mail.BOARD],
        item.meeting,
        occasion=f"answer {len(item.answers) + 1} to {item.title} {item.number}",
        title=f"An answer to the meeting of {show_date(item.meeting.held_on)}",
        lines=[f"{by.name} has {verb} {what}."],
        by=by,
    )
