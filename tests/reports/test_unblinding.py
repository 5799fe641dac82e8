"""The board's signed decision to be unblinded, and the editions that follow from it."""

from datetime import date, timedelta

import pytest
from django.db import IntegrityError, transaction

from crfs.models import Lock
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import HeldMail, Mail
from hobit.trial.times import show_date
from randomization.board_unblinding import is_board_unblinded
from reports.actions import open_key, release_report
from reports.actions.revising import revise_report
from reports.actions.unblinding import request_board_edition, unblind_board
from reports.documents import editions
from reports.models import BoardUnblinding, Kind, Report
from reports.selectors.data_cut import take_cut
from reports.tasks import prepare_reports
from tests.helpers import PASSWORD, appoint, behind_the_triggers
from tests.randomization.orders import order
from tests.reports.archive import described_not_typeset, prepared, printed  # noqa: F401

BOARD = {"dsmb_member", "dsmb_liaison"}
DECISION = {"voted_on": "2025-03-04", "reason": "Deaths in <b>C</b>", "username": "dsmb_member"}


def sign(signer):
    return unblind_board(
        voted_on=date(2025, 3, 4), reason="Harm", username=signer.username, password=PASSWORD, by=signer
    )


def released(statistician):
    report = prepared(Kind.CLOSED, statistician)
    release_report(report=report, by=statistician)
    return report


def told(words):
    return sorted(mail.recipient.partition("@")[0] for mail in Mail.objects.filter(title__contains=words))


def test_the_signed_decision_gives_the_whole_board_and_nobody_else_the_latest_edition(statistician, browse):
    released(statistician)
    latest = revise_report(report=prepared(Kind.CLOSED, statistician), text="Watch C.", by=statistician)
    by_letter = printed(latest)
    release_report(report=latest, by=statistician)
    prepared(Kind.CLOSED, statistician)
    member = browse("dsmb_member")
    assert "This is permanent" in member.get("/reports/unblind/").text and not is_board_unblinded()

    for _ in range(2):
        assert member.post("/reports/unblind/", DECISION | {"password": PASSWORD}).status_code == 302

    edition = Report.objects.get(kind=Kind.UNBLINDED)
    assert printed(edition) == by_letter | {"kind": "unblinded"} and is_board_unblinded()
    appoint("newcomer", Role.DSMB_MEMBER)
    names = [*Role.values, "newcomer"]
    readers = {name for name in names if browse(name).get(edition.address).status_code == 200}
    assert readers == BOARD | {"newcomer", "statistician"}
    assert f'href="{edition.address}">Download the unblinded report' in browse("newcomer").get("/").text
    assert told("chosen to be unblinded") == sorted(BOARD | {"statistician"})
    assert told("edition is ready") == sorted(BOARD)
    entry = AuditEntry.objects.get(table_name="reports_boardunblinding")
    assert (entry.actor, entry.reason, entry.new["voted_on"]) == (
        "dsmb_member",
        DECISION["reason"],
        "2025-03-04",
    )
    assert "Deaths in &lt;b&gt;C" in browse("dsmb_liaison").get("/reports/").text
    assert "For the board and its liaison" in browse("dsmb_liaison").get("/reports/").text
    for name in ("principal_investigator", "executive", "data_manager"):
        assert "unblind" not in browse(name).get("/reports/").text.lower()


def test_a_later_closed_report_is_unblinded_when_it_is_released_and_not_before(statistician, user, browse):
    sign(user("dsmb_liaison"))
    closed = prepared(Kind.CLOSED, statistician)
    release_report(report=prepared(Kind.SAFETY, statistician), by=statistician)
    with pytest.raises(Refused, match="that was released"):
        request_board_edition(closed=closed, by=user("dsmb_member"))
    assert not Report.objects.filter(kind=Kind.UNBLINDED).exists()

    for _ in range(2):
        release_report(report=closed, by=statistician)

    member = browse("dsmb_member")
    assert "New: Closed report, unblinded" in member.get("/").text
    edition = Report.objects.get(kind=Kind.UNBLINDED)
    assert printed(edition)["cut_at"] == printed(closed)["cut_at"]
    assert f'href="{edition.address}">Download the unblinded report' in member.get("/").text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"password": "wrong"}, "enter your own username and password"),
        ({"username": "dsmb_liaison"}, "enter your own username and password"),
        ({"voted_on": str(clock.now().date() + timedelta(3))}, "in the future"),
        ({"voted_on": ""}, "required"),
    ],
    ids=["password", "username", "future", "undated"],
)
def test_a_faulty_signature_unblinds_nobody_and_keeps_the_reason(change, message, browse):
    page = browse("dsmb_member").post("/reports/unblind/", DECISION | {"password": PASSWORD} | change).text

    assert message in page and "Deaths in &lt;b&gt;C" in page and PASSWORD not in page
    assert not is_board_unblinded()
    assert AuditEntry.objects.filter(operation="signing_failed").exists() == ("username" in message)


@pytest.mark.parametrize("name", ["statistician", "principal_investigator"])
def test_only_the_board_can_sign(name, user):
    with pytest.raises(NotAllowed):
        sign(user(name))


def test_the_decision_is_signed_once_and_can_be_neither_changed_nor_deleted(user):
    sign(user("dsmb_member"))
    with pytest.raises(Refused, match="dsmb_member has already signed"):
        sign(user("dsmb_liaison"))
    for change in (
        lambda: BoardUnblinding.objects.update(reason="Other"),
        BoardUnblinding.objects.all().delete,
    ):
        with pytest.raises(IntegrityError), transaction.atomic():
            change()


def test_the_board_can_sign_after_the_final_lock_and_with_no_statistician(statistician, user):
    released(statistician)
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    behind_the_triggers("UPDATE accounts_user SET is_active = false WHERE username = 'statistician'")

    edition = sign(user("dsmb_member")).editions.get()

    assert printed(edition)["author"] == "statistician, unblinded statistician"
    assert HeldMail.objects.get(title__contains="unblinded").is_secret


def test_the_liaisons_key_unblinds_no_member_and_still_works_afterward(statistician, user, browse):
    earlier = released(statistician)
    later = released(statistician)
    liaison = user("dsmb_liaison")
    before = open_key(report=later, reason="Deaths", by=liaison)
    with pytest.raises(Refused, match="has not chosen"):
        request_board_edition(closed=later, by=user("dsmb_member"))

    sign(liaison)
    after = open_key(report=earlier, reason="History", by=liaison)
    prepare_reports()

    for edition in (before, after):
        assert [browse(name).get(edition.address).status_code for name in sorted(BOARD)] == [200, 404]


def test_an_edition_that_failed_can_be_tried_again(statistician, user, browse, monkeypatch):
    released(statistician)
    failed = sign(user("dsmb_member")).editions.get()
    with monkeypatch.context() as patch:
        patch.setattr(editions, "render_report", lambda *_, **__: 1 / 0)
        prepare_reports()
    member = browse("dsmb_member")
    assert "Try again" in member.get("/reports/").text and told("could not be prepared") == ["statistician"]

    for _ in range(2):
        member.post(f"/reports/{failed.pk}/edition/")
    prepare_reports()

    assert Report.objects.filter(kind=Kind.UNBLINDED).count() == 2
    assert "Try again" not in member.get("/reports/").text
    assert "Download the unblinded report" in member.get("/").text


def test_later_reports_to_the_board_give_the_date_and_open_ones_do_not(user):
    assert "unblinded since" not in editions.compose(Kind.SAFETY, take_cut(WORKER)).about
    signed_on = show_date(sign(user("dsmb_member")).at.date())

    cut = take_cut(WORKER)

    assert f"The board has been unblinded since {signed_on}." in editions.compose(Kind.SAFETY, cut).about
    assert cut.pooled().board_unblinded_on is None


def test_the_board_is_told_when_an_order_is_newer_than_its_report_and_nobody_else_is(statistician, browse):
    def is_told(role, address):
        return "An arm was suspended, resumed or dropped after" in browse(role).get(address).text

    release_report(report=prepared(Kind.OPEN, statistician), by=statistician)
    released(statistician)
    assert not is_told("dsmb_member", "/") and not is_told("dsmb_member", "/reports/")

    order(5)

    assert is_told("dsmb_member", "/") and is_told("statistician", "/reports/")
    assert not is_told("executive", "/reports/")
    released(statistician)
    assert not is_told("dsmb_member", "/")
