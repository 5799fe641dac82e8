"""The statistician's commentary and table, the revision that carries them, and each report's author."""

import io
import re
from html import unescape

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import IntegrityError, transaction
from openpyxl import Workbook

from adaptive.models import Interim
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.config import environment
from hobit.errors import HobitError, Refused
from reports.actions import release_report, request_reports
from reports.actions.revising import revise_report
from reports.commentary.content import checked_commentary, paragraphs
from reports.commentary.disclosure import revealing_words
from reports.commentary.reading import as_pasted, pasted_rows
from reports.documents import editions
from reports.models import FOR_SITES, Commentary, DataCut, Kind, Release, Report
from reports.tasks import prepare_reports
from tests.helpers import appoint, behind_the_triggers, enroll, pdf_pages
from tests.reports.archive import described_not_typeset, prepared, printed  # noqa: F401

ROWS = [["", "Early, n", "Late"], ["Sepsis", "1,5", "007"], ['5" <b>tube</b>', "", "=1+1"]]


def send(client, report, **typed):
    return client.post(f"/reports/{report.pk}/commentary/", typed)


def workbook(rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    file = io.BytesIO()
    book.save(file)
    return SimpleUploadedFile("causes.xlsx", file.getvalue())


def test_commentary_makes_a_revision_of_the_same_cut_and_only_that_can_be_released(
    statistician, coordinator, browse
):
    first = prepared(Kind.CLOSED, statistician)
    as_archived = printed(first)
    enroll(coordinator)
    client = browse("statistician")

    for _ in range(2):
        typed = {"text": "One,\r\nstill one.\r\n\r\nTwo.", "table_title": "Causes", "table": as_pasted(ROWS)}
        assert send(client, first, **typed).status_code == 302

    revision = Report.objects.exclude(pk=first.pk).get()
    assert printed(revision) == as_archived | {
        "paragraphs": ["One, still one.", "Two."],
        "tables": [["Causes", *ROWS]],
    }
    assert printed(first) == as_archived
    assert re.findall(r"/reports/(\d+)/release/", client.get("/reports/").text) == [str(revision.pk)]
    assert "a revision has replaced" in client.post(f"/reports/{first.pk}/release/", follow=True).text
    assert not Release.objects.exists()

    client.post(f"/reports/{revision.pk}/release/")

    board = browse("dsmb_member")
    assert [board.get(report.address).status_code for report in (first, revision)] == [404, 200]
    with pytest.raises(IntegrityError), transaction.atomic():
        Commentary.objects.update(text="Other")


def test_a_second_tab_keeps_its_text_and_sees_the_other_revision_before_replacing_it(statistician, browse):
    first = prepared(Kind.CLOSED, statistician)
    client = browse("statistician")
    other = revise_report(report=first, text="From the first tab", by=statistician)

    page = send(client, first, text="From the second tab").text

    assert "From the first tab" in page and "From the second tab" in page and Report.objects.count() == 2
    assert f'action="/reports/{other.pk}/commentary/"' in page
    send(client, other, text="From the second tab")
    assert printed(other.replacement)["paragraphs"] == ["From the second tab"]


def test_a_report_released_meanwhile_takes_no_commentary_and_the_text_is_shown_again(statistician, browse):
    report = prepared(Kind.OPEN, statistician)
    release_report(report=report, by=statistician)

    page = send(browse("statistician"), report, text="Too late").text

    assert "has been released" in page and "Too late" in page and Report.objects.count() == 1


def test_a_stale_page_cannot_release_a_revised_card_with_the_others(statistician, browse):
    request_reports(kinds=FOR_SITES, by=statistician)
    prepare_reports()
    client = browse("statistician")
    comparison = Report.objects.get(kind=Kind.SITES)
    card = Report.objects.get(site__number=2)

    def form_on_page():
        return {
            "newest_seen": re.search(r'name="newest_seen" value="(\d+)"', client.get("/reports/").text)[1]
        }

    stale = form_on_page()
    revision = revise_report(report=card, text="Well done.", by=statistician)
    prepare_reports()

    assert "has been revised" in client.post(f"/reports/{comparison.pk}/release/", stale, follow=True).text
    assert not Release.objects.exists()
    client.post(f"/reports/{comparison.pk}/release/", form_on_page())
    assert Report.objects.get(release=None) == card and revision.release


def test_a_revision_neither_answers_a_request_for_new_data_nor_passes_for_the_latest(statistician, browse):
    revision = revise_report(report=prepared(Kind.CLOSED, statistician), text="Old", by=statistician)
    newer = prepared(Kind.CLOSED, statistician)
    assert newer.cut != revision.cut
    revision = revise_report(report=revision, text="Old, revised again", by=statistician)
    printed(revision)

    for report in (newer, revision):
        release_report(report=report, by=statistician)

    assert f'href="{newer.address}">Download the closed report' in browse("dsmb_member").get("/").text


def test_the_report_after_an_interim_can_be_revised_and_its_commentary_removed(statistician):
    interim = Interim.objects.create(
        number=1, started_by=statistician, cut_at=clock.now(), enrolled=1, design={}, seed=1
    )
    cut = DataCut.objects.create(requested_at=clock.now())
    report = Report.objects.create(kind=Kind.CLOSED, cut=cut, after_interim=interim, requested_at=clock.now())
    with pytest.raises(Refused, match="is prepared and not yet released"):
        revise_report(report=report, text="Early", by=statistician)
    prepare_reports()
    with pytest.raises(Refused, match="Nothing has changed"):
        revise_report(report=report, text=" ", by=statistician)

    revision = revise_report(report=report, text="A slip", by=statistician)
    without = revise_report(report=revision, text="", by=statistician)

    assert (printed(without)["paragraphs"], without.occasion) == ([], "After interim 1")


def test_a_revision_that_failed_keeps_its_text_and_can_be_made_again(statistician, browse, monkeypatch):
    failed = revise_report(report=prepared(Kind.CLOSED, statistician), text="Keep me", by=statistician)
    with monkeypatch.context() as patch:
        patch.setattr(editions, "render_report", lambda *_, **__: 1 / 0)
        prepare_reports()
    client = browse("statistician")
    assert "Keep me" in client.get(f"/reports/{failed.pk}/commentary/").text

    send(client, failed, text="Keep me")

    assert printed(failed.replacement)["paragraphs"] == ["Keep me"]


def test_only_the_statistician_can_revise(statistician, user):
    with pytest.raises(NotAllowed):
        revise_report(report=prepared(Kind.CLOSED, statistician), text="Mine", by=user("dsmb_liaison"))


def test_an_error_loses_neither_the_text_nor_the_uploaded_table(statistician, browse):
    report = prepared(Kind.CLOSED, statistician)
    client = browse("statistician")
    upload = workbook([[None, None, "n"], [None, "Sepsis", 2], [None, "Stroke", 0.5]])

    page = send(client, report, text="Kept <i>text</i>", file=upload).text

    assert "Give the table a title." in page and "Kept &lt;i&gt;text" in page
    table = unescape(re.search(r'name="table"[^>]*>\n(.*?)</textarea>', page, re.DOTALL)[1])
    send(client, report, table=table, table_title="Causes")
    assert printed(report.replacement)["tables"] == [
        ["Causes", ["", "n"], ["Sepsis", "2"], ["Stroke", "0.5"]]
    ]


def test_a_file_that_is_no_table_is_refused_by_name_and_the_pasted_table_stays(statistician, browse):
    upload = SimpleUploadedFile("causes.pdf", b"%PDF-1.7")
    page = send(
        browse("statistician"), prepared(Kind.OPEN, statistician), table="a\tb\n1\t2", file=upload
    ).text
    assert "causes.pdf: This is a PDF" in page and "a\tb\n1\t2" in page


def test_a_warning_must_be_confirmed_and_a_new_word_is_warned_of_again(statistician, browse):
    report = prepared(Kind.CLOSED, statistician)
    client = browse("statistician")

    page = send(client, report, text="Deaths with nbh.").text
    assert "may name an arm or a dose: “NBH”" in page and "Deaths with nbh." in page
    confirmed = unescape(re.search(r'name="confirmed" value="([^"]+)"', page)[1])
    assert "“9.52”" in send(client, report, text="Deaths with nbh at 9.52.", confirmed=confirmed).text
    assert Report.objects.count() == 1

    assert send(client, report, text="Deaths with nbh.", confirmed=confirmed).status_code == 302


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (Kind.CLOSED, "Arm C has 5.4% more deaths than control, in 2 of 12.60 weeks.", []),
        (Kind.CLOSED, "Deaths at 2.5ata.", ["2.5", "2.5 ATA"]),
        (Kind.SAFETY, "C has a dose of 2.6, not the highest dose.", ["2.6", "highest dose"]),
        (Kind.OPEN, "A site closed. A GOS-E was missed at 39 °C, or N/A.", []),
        (Kind.OPEN, "A and G differ from control.", ["A", "Control", "G"]),
        (Kind.OPEN, "More died in A than in arm b.", ["A", "B"]),
        (Kind.SITE, "Few had NBH.", ["NBH"]),
        (Kind.FINAL, "Arm C was 2.5 ATA.", []),
    ],
)
def test_the_words_that_are_warned_of(kind, text, words, database):
    assert revealing_words(kind, Commentary(text=text, table_title="", table=[]), WORKER) == words


def test_the_table_and_its_title_are_searched_too(database):
    commentary = checked_commentary("", "With NBH", [["A", "B"], ["1", "2"]])
    assert revealing_words(Kind.OPEN, commentary, WORKER) == ["A", "B", "NBH"]


@pytest.mark.parametrize(
    ("pasted", "message"),
    [
        ("Table 1\nCause,n\nSepsis,2", "Only one column was found"),
        ("Table 1\t\nCause\tn\nSepsis\t2", "Column 2 has no heading"),
        ("Cause\tn", "headings but no rows"),
        ("Cause\tn\nSepsis\t#DIV/0!", "formula error"),
        ("Cause\tn\n" + "Sepsis\t2\n" * 41, "41 rows under its headings, and a page holds 40"),
        ("\t".join("abcdefghijk") + "\n" + "\t".join("1" * 11), "11 columns, and a page holds 10"),
        ("Cause\tn\n" + "x" * 201 + "\t2", "Row 2 has a cell of more than 200"),
        ("Cause\tn\n" + ("word " * 39 + "\t2\n") * 30, "would wrap to about 91 lines"),
    ],
    ids=lambda value: value[:20],
)
def test_a_table_that_is_unclear_or_too_large_is_refused_with_the_cause(pasted, message):
    with pytest.raises(HobitError, match=message):
        checked_commentary("", "Causes", pasted_rows(pasted))


def test_each_item_of_a_list_is_a_paragraph():
    assert paragraphs("Points:\n- one\n  more\n2. two\n\n\nEnd") == ["Points:", "- one more", "2. two", "End"]


def test_the_author_is_the_statistician_who_asked_or_else_whoever_has_the_role(statistician, user):
    assert (
        printed(prepared(Kind.OPEN, user("dsmb_member")))["author"] == "statistician, unblinded statistician"
    )
    colleague = appoint("colleague", Role.STATISTICIAN)
    report = prepared(Kind.OPEN, statistician)
    revision = revise_report(report=report, text="Checked.", by=colleague)
    assert report.author == "statistician, unblinded statistician"
    assert printed(revision)["author"] == revision.author == "colleague, unblinded statistician"

    behind_the_triggers(
        "UPDATE accounts_user SET is_active = false WHERE username ~ 'statistician|colleague'"
    )

    author = printed(prepared(Kind.OPEN, user("dsmb_member")))["author"]
    assert author == "the system alone, because the role of unblinded statistician is vacant"


@pytest.mark.long
def test_the_command_prints_commentary_as_text_and_shows_its_steps(committing, hobit, tmp_path):
    (tmp_path / "remarks.txt").write_text("<b>NBH</b> & {{ café }}\r\n\r\nSecond.", encoding="utf-16")
    (tmp_path / "Causes.csv").write_text("Cause;n\n<img src=x>;1,5\n")
    options = ("--out", "sites.pdf", "--commentary", "remarks.txt", "--table", "Causes.csv")

    done = hobit("report", "sites", *options, env=committing)

    warning, first_step, *later_steps = done.stderr.splitlines()
    assert "“NBH”" in warning and first_step == "Taking the data cut" and later_steps
    text = " ".join(pdf_pages((tmp_path / "sites.pdf").read_bytes()))
    assert "<b>NBH</b> & {{ café }} Second." in text and "<img src=x> 1,5" in text
    assert f"{environment.system_user()}, at the server's command line" in text
