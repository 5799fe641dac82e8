"""Asking, freezing, releasing and reading. What the PDFs hold is in test_small_trial.py."""

import hashlib
import re
from datetime import UTC, datetime
from functools import partial

import pytest
from django.db import IntegrityError, transaction

from adaptive.actions.interims import finish_interim, start_interim
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.results import FIGURES, Analysis, ArmResult, Diagnostics
from crfs.definitions.folder import read_folder
from crfs.models import Lock
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import HobitError, Refused
from hobit.outbox.models import Mail
from reports import tasks
from reports.actions import archive_report, next_report, open_key, release_report, request_reports
from reports.documents import editions
from reports.models import DataCut, KeyOpening, Kind, Report
from reports.schedule import whole_months
from reports.selectors.data_cut import take_cut
from reports.tasks import prepare_reports
from tests.helpers import behind_the_triggers, enroll, enroll_many, last_refreshes, pdf_pages

BOARD = {"dsmb_member", "dsmb_liaison"}
LEADERS = BOARD | {"executive", "principal_investigator"}
CENTRAL = LEADERS | {"data_manager", "project_manager", "medical_monitor"}


@pytest.fixture(autouse=True)
def without_typesetting(monkeypatch):
    monkeypatch.setattr(
        editions,
        "render_report",
        lambda kind, cut, site, **_: f"{kind} {site} {len(cut.progress)} {cut.at}".encode(),
    )


@pytest.fixture
def prepared(statistician):
    def prepare(kind):
        request_reports(kinds=[kind], by=statistician)
        prepare_reports()
        return Report.objects.filter(kind=kind).order_by("-cut", "pk").first()

    return prepare


def told(words):
    return {mail.recipient.partition("@")[0] for mail in Mail.objects.filter(title__contains=words)}


def readers(report, browse):
    names = [*Role.values, "coordinator2"]
    return {name for name in names if browse(name).get(report.address).status_code == 200} - {"statistician"}


def lock_finally(user):
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))


@pytest.mark.parametrize(
    ("kind", "may_read", "are_told"),
    [
        (Kind.OPEN, CENTRAL, BOARD | {"principal_investigator"}),
        (Kind.CLOSED, BOARD, BOARD),
        (Kind.SAFETY, BOARD, BOARD),
        (Kind.SITES, CENTRAL, {"executive", "project_manager"}),
        (
            Kind.SITE,
            CENTRAL | {"coordinator", "investigator", "monitor"},
            {"investigator", "investigator2", "investigator3"},
        ),
        (Kind.FINAL, LEADERS, LEADERS),
    ],
)
def test_a_report_reaches_its_readers_only_once_the_statistician_releases_it(
    kind, may_read, are_told, prepared, browse, user
):
    lock_finally(user)
    report = prepared(kind)
    assert (readers(report, browse), told("Released"), told("your review")) == (
        set(),
        set(),
        {"statistician"},
    )

    for _ in range(2):
        browse("statistician").post(f"/reports/{report.pk}/release/")

    assert (readers(report, browse), told("Released")) == (may_read, are_told)
    assert Mail.objects.filter(title__contains="Released").count() == len(are_told)


def test_the_final_analysis_of_unlocked_data_cannot_be_released_even_after_the_lock(
    prepared, statistician, user
):
    report = prepared(Kind.FINAL)
    lock_finally(user)
    with pytest.raises(Refused, match="from before the final lock"):
        release_report(report=report, by=statistician)


def test_a_provisional_final_analysis_is_not_offered_for_release(prepared, browse, user):
    provisional = prepared(Kind.FINAL)
    client = browse("statistician")
    page = client.get("/reports/").text
    assert provisional.address in page and "Provisional" in page and "/release/" not in page
    assert "Review 1 report" not in client.get("/").text and told("your review") == set()

    lock_finally(user)
    final = prepared(Kind.FINAL)

    assert re.findall(r"/reports/(\d+)/release/", client.get("/reports/").text) == [str(final.pk)]


def test_the_sites_reports_are_offered_for_release_only_once_all_are_ready(statistician, browse):
    request_reports(kinds=[Kind.SITES, Kind.SITE], by=statistician)
    tasks.prepare(comparison := Report.objects.get(kind=Kind.SITES))
    assert "/release/" not in browse("statistician").get("/reports/").text
    comparison.refresh_from_db()
    with pytest.raises(Refused, match="still being prepared"):
        release_report(report=comparison, by=statistician)

    prepare_reports()

    assert "Release with the cards" in browse("statistician").get("/reports/").text


def test_an_archived_report_and_its_cut_never_change_and_a_download_is_audited(prepared, browse):
    report = prepared(Kind.CLOSED)

    file = browse("statistician").get(report.address)

    entry = AuditEntry.objects.get(operation="download")
    assert (file["Content-Type"], entry.actor) == ("application/pdf", "statistician")
    assert hashlib.sha256(file.content).hexdigest() == report.sha256 == entry.new["sha256"]
    for model in (Report, DataCut):
        with pytest.raises(IntegrityError), transaction.atomic():
            model.objects.update(content=b"other")
    behind_the_triggers("UPDATE reports_datacut SET content = 'other'")
    with pytest.raises(HobitError, match="no longer matches its hash"):
        tasks.frozen_cut(report)


def test_opening_the_key_is_recorded_and_gives_that_liaison_alone_an_edition_of_the_same_cut(
    prepared, browse, user, coordinator
):
    closed = prepared(Kind.CLOSED)
    liaison = browse("dsmb_liaison")
    with pytest.raises(Refused, match="that was released"):
        open_key(report=closed, reason="Early", by=user("dsmb_liaison"))
    release_report(report=closed, by=user("statistician"))
    enroll(coordinator)
    assert "required" in liaison.post(f"/reports/{closed.pk}/key/", {"reason": " "}).text

    for _ in range(2):
        liaison.post(f"/reports/{closed.pk}/key/", {"reason": "Deaths in <b>C</b>"})
    prepare_reports()

    edition = KeyOpening.objects.get().edition
    assert liaison.get(edition.address).text == f"unblinded None 0 {closed.cut_at}"
    assert (readers(edition, browse), told("opened the code key")) == ({"dsmb_liaison"}, {"statistician"})
    assert AuditEntry.objects.get(table_name="reports_keyopening").reason == "Deaths in <b>C</b>"
    assert "Deaths in &lt;b&gt;C" in browse("dsmb_member").get("/reports/").text
    assert "Deaths in" not in browse("executive").get("/reports/").text
    with pytest.raises(Refused):
        release_report(report=edition, by=user("statistician"))


def test_beat_prepares_the_quarterly_and_half_yearly_reports_once_and_only_the_last_that_was_missed(
    coordinator, user
):
    with clock.pretend(datetime(2024, 1, 15, 12, tzinfo=UTC)):
        enroll(coordinator)

    def prepared_on(*day):
        before = set(Report.objects.values_list("pk", flat=True))
        with clock.pretend(datetime(*day, 12, tzinfo=UTC)):
            prepare_reports()
        new = Report.objects.exclude(pk__in=before).order_by("pk")
        assert len({report.cut_id for report in new}) <= 1
        return " ".join(report.kind for report in new)

    quarterly = "safety sites site site site"
    days = [(2024, 4, 14), (2024, 4, 15), (2024, 7, 14), (2024, 7, 15), (2025, 5, 1), (2025, 5, 2)]
    assert [prepared_on(*day) for day in days] == [
        "",
        quarterly,
        "",
        f"open closed {quarterly}",
        f"open closed {quarterly}",
        "",
    ]
    lock_finally(user)
    assert prepared_on(2026, 1, 1) == ""


def test_a_month_from_the_31st_ends_with_a_shorter_month():
    assert [
        whole_months(datetime(2025, 1, 31, tzinfo=UTC), datetime(2025, 4, day, tzinfo=UTC))
        for day in (29, 30)
    ] == [2, 3]


def test_a_closed_report_follows_each_published_interim_once(amend_study, coordinator, statistician, browse):
    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 0"})
    enroll_many(coordinator, 2)
    arms = tuple(
        ArmResult(arm, 0, 0.5, 0.1, 0.1, 0.6, 0.5, 0.2 if arm == 1 else 0.8 / 7) for arm in range(1, 9)
    )
    analysis = Analysis(
        2, "continue", arms, Diagnostics(1.0, 9000, 0), {}, {name: [0.001] * 7 for name in FIGURES}, False
    )
    finish_interim(
        number=start_interim(by=statistician).number, checked=DoubleCheck(analysis, analysis), by=WORKER
    )
    client = browse("statistician")
    assert "hx-trigger" in client.get("/reports/").text
    assert last_refreshes(client, "/reports/", "reports", lambda: next_report(by=WORKER)) == []
    tasks.frozen_cut(ordered := next_report(by=WORKER))
    finish = partial(archive_report, report=ordered, content=b"PDF", by=WORKER)
    for address, panel, news in (("/reports/", "reports", "To review"), ("/", "latest-report", "Review 1")):
        assert {news in page for page in last_refreshes(client, address, panel, finish)} == {True}

    prepare_reports()
    prepare_reports()

    assert "hx-trigger" not in browse("statistician").get("/reports/").text
    report = Report.objects.get()
    assert (report.kind, report.occasion) == ("closed", "After interim 1")
    assert tasks.frozen_cut(report).interims[0].result["best_arm"] == 2


def test_a_report_that_cannot_be_rendered_says_so_and_can_be_asked_for_again(browse, monkeypatch):
    for who in BOARD:
        browse(who).post("/reports/prepare/")
    with monkeypatch.context() as patch:
        patch.setattr(editions, "render_report", lambda *_, **__: 1 / 0)
        prepare_reports()
    assert browse("statistician").get("/reports/").text.count("Rendering raised ZeroDivisionError") == 2
    assert told("could not be prepared") == {"statistician"}

    browse("statistician").post("/reports/prepare/", {"order": "meeting"})
    prepare_reports()

    assert "Review 2 reports" in browse("statistician").get("/").text


@pytest.mark.parametrize(
    ("who", "kind"),
    [
        ("principal_investigator", Kind.OPEN),
        ("data_manager", Kind.CLOSED),
        ("dsmb_member", Kind.FINAL),
        ("dsmb_liaison", Kind.UNBLINDED),
    ],
)
def test_nobody_else_can_have_a_report_made(who, kind, user):
    with pytest.raises(NotAllowed):
        request_reports(kinds=[kind], by=user(who))


def test_a_study_with_no_reports_file_reports_its_covariates(study_folder, settings, coordinator):
    enroll(coordinator)
    (study_folder / "reports.toml").unlink()
    settings.HOBIT_STUDY = study_folder

    assert take_cut(WORKER).measured[0].values == {"age": 34, "gcs": 6}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"age", "sex", "race"',
            '"agee", "sex", "race"',
            "measures.agee: there is no field named 'agee'; did you mean 'age'",
        ),
        ('field = "iss"', 'field = "ae_narrative"', "the type 'notes' cannot be summarized"),
        ('leave_out = ["myringotomy"]', 'leave_out = ["ear"]', "there is no choice named 'ear'"),
        ('subgroup = "cranial_surgery"', 'subgroup = "age"', "'age' has no choices"),
        ("\nseizure = ", "\nfit = ", "special_interest: there is no event named 'fit'"),
        ("\nbaseline = ", '\nlost_when = "[end_reason] ="\nbaseline = ', "lost_when"),
    ],
)
def test_check_study_covers_the_reports_file(study_folder, old, new, message):
    file = study_folder / "reports.toml"
    file.write_text(file.read_text().replace(old, new))

    with pytest.raises(HobitError, match=message):
        read_folder(study_folder)


def test_the_command_writes_a_report_and_is_audited_under_the_system_user(committing, hobit, tmp_path):
    assert hobit("report", "site", "--site", 2, "--out", "card.pdf", env=committing).returncode == 0
    assert "Site 2: report card" in pdf_pages((tmp_path / "card.pdf").read_bytes())[0]
    assert AuditEntry.objects.get(operation="export").actor.startswith("shell:")
    assert (
        hobit("report", "site", "--site", 9, "--out", "card.pdf", env=committing).stderr
        == "There is no site 9.\n"
    )
