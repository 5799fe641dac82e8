"""The two ways to an unblinded edition: the liaison opens the code key, or the board unblinds itself."""

from datetime import date, timedelta

from hobit import clock
from hobit.accounts.actions.passwords import confirm_identity
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action
from hobit.celery import wake
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from reports.authors import author_for
from reports.models import BoardUnblinding, KeyOpening, Kind, Release, Report
from reports.selectors.archive import BOARD, board_unblinding, latest_released, require_board_seat

MEANING = "I record the board's decision to be unblinded for the rest of the trial."
# The signer's date can be this far ahead of UTC's.
EASTERNMOST_ZONE = timedelta(hours=14)


@action
def open_key(*, report: Report, reason: str, by: User) -> Report:
    """Record the opening of the code key, and return the unblinded edition of a released closed report.

    The edition is rendered from the same data cut. Opening the key again returns the same edition.
    """
    require(by, Permission.OPEN_KEY)
    transaction_lock("reports")
    if not _can_have_edition(report):
        raise Refused("The key can be opened only for a closed report that was released.")
    if not reason:
        raise Refused("Give the reason for opening the key.")
    if earlier := Report.objects.filter(cut=report.cut_id, opening__by=by, problem="").first():
        return earlier
    edition = _create_edition(report, by)
    KeyOpening.objects.create(edition=edition, reason=reason, at=clock.now(), by=by)
    queue_mail(
        occasion=f"key {edition.pk}",
        to=[holders(Role.STATISTICIAN)],
        title="The liaison opened the code key",
        template="reports/mail/key.txt",
        context={},
        by=by,
    )
    return edition


def unblind_board(*, voted_on: date, reason: str, username: str, password: str, by: User) -> BoardUnblinding:
    """Sign the board's decision to be unblinded, and request the edition of the latest closed report.

    The same signature sent twice is recorded once.
    """
    require_board_seat(by)
    # Outside the signing's transaction, so that a failed attempt stays on the audit trail.
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")
    return _record_unblinding(voted_on=voted_on, reason=reason, by=by)


@action
def _record_unblinding(*, voted_on: date, reason: str, by: User) -> BoardUnblinding:
    transaction_lock("reports")
    if earlier := board_unblinding():
        if (earlier.by_id, earlier.voted_on, earlier.reason) == (by.pk, voted_on, reason):
            return earlier
        raise Refused(f"Nothing was signed: {earlier.by.name} has already signed the board's decision.")
    if not reason:
        raise Refused("Give the board's reason.")
    now = clock.now()
    if voted_on > (now + EASTERNMOST_ZONE).date():
        raise Refused("The date of the vote is in the future. Sign after the board has voted.")
    unblinding = BoardUnblinding.objects.create(
        pk=1, voted_on=voted_on, reason=reason, meaning=MEANING, at=now, by=by
    )
    queue_mail(
        occasion="board unblinded",
        to=[holders(*BOARD), holders(Role.STATISTICIAN, is_secret=True)],
        title="The board has chosen to be unblinded",
        template="reports/mail/unblinded.txt",
        context={"unblinding": unblinding},
        by=by,
    )
    closed = latest_released(Kind.CLOSED)
    if closed and closed.cut_id:
        request_board_edition(closed=closed, by=by)
    return unblinding


@action
def request_board_edition(*, closed: Report, by: User) -> Report:
    """Return the board's unblinded edition of a released closed report. One that failed is made again."""
    require(by, Permission.VIEW_CLOSED_REPORTS)
    transaction_lock("reports")
    unblinding = board_unblinding()
    if unblinding is None:
        raise Refused("The board has not chosen to be unblinded.")
    if not _can_have_edition(closed):
        raise Refused("Only a closed report that was released has an unblinded edition.")
    earlier = unblinding.editions.defer("content").filter(cut=closed.cut_id, problem="").first()
    return earlier or _create_edition(closed, by, unblinding)


def _can_have_edition(report: Report) -> bool:
    is_released = Release.objects.filter(report=report).exists()
    return report.kind == Kind.CLOSED and report.cut_id is not None and is_released


def _create_edition(closed: Report, by: User, unblinding: BoardUnblinding | None = None) -> Report:
    """Queue an unblinded edition with the closed report's cut, commentary and author."""
    wake("reports.tasks.prepare_reports")
    return Report.objects.create(
        kind=Kind.UNBLINDED,
        cut_id=closed.cut_id,
        commentary_id=closed.commentary_id,
        author=closed.author or author_for(None),
        unblinding=unblinding,
        requested_by=by,
        requested_at=clock.now(),
    )
