"""One quantity has one value in every report, and no count leaves out what a site has yet to finish."""

from dataclasses import replace
from datetime import timedelta
from uuid import uuid4

from hobit import clock
from reports.documents.breakdown import Breakdown
from reports.documents.editions import compose
from reports.documents.sections import conduct, enrollment, events, sites
from reports.documents.sections.first_page import first_page
from reports.documents.sections.site_safety import site_safety
from reports.models import Kind
from reports.rows import Progress
from tests.adverse_events.cast import NOT_SERIOUS, Cast
from tests.adverse_events.visits import FLAG, START
from tests.helpers import enroll_in_arm, save, save_anyway
from tests.reports.test_safety_counts import cut_at
from tests.reports.test_small_trial import lines_of


def totals(document):
    """The column for everyone in each table that has one, by the table's title and the line's labels."""
    found = {}
    for section in document.sections:
        for table in section.blocks:
            if table.kind != "table" or table.head[-1][0] != "All":
                continue
            heading = ""
            for line in table.lines:
                if line.style != "inner":
                    heading = line.cells[0]
                cell = line.cells[-1]
                value = cell if isinstance(cell, str) else cell[0]
                found.setdefault((section.title, table.title, heading, line.cells[0]), []).append(value)
    return found


def test_every_total_of_the_open_report_is_the_same_in_the_boards_other_reports(cut):
    in_open = totals(compose(Kind.OPEN, cut))

    assert len(in_open) > 80
    for kind in (Kind.CLOSED, Kind.SAFETY, Kind.UNBLINDED):
        in_other = totals(compose(kind, cut))
        assert {key: in_other.get(key) for key in in_open} == in_open


def test_each_site_has_its_deaths_and_rates_of_events(cut):
    # Site 1 followed its subjects for 182, 10 and 182 days, and site 2 for 40, 30 and, to an event, 1.
    assert lines_of(site_safety(Breakdown.pooled(cut))) == [
        ["Site 1", "3", "1 (33%)", "2 (67%)", "2", "1.0", "2.0", "3", "1.0"],
        ["Site 2", "3", "0 (0%)", "1 (33%)", "1", "0.2", "5.1", "1", "0.3"],
        ["Site 3", "0", "–", "–", "0", "0.0", "–", "0", "–"],
        ["All sites", "6", "1 (17%)", "3 (50%)", "3", "1.2", "2.5", "4", "0.7"],
    ]


def test_a_subject_who_moved_counts_as_enrolled_by_the_first_site_everywhere(cut):
    moved = Breakdown.pooled(replace(cut, progress=[replace(cut.progress[0], site=3), *cut.progress[1:]]))

    [card, _] = sites.one_site(moved, cut.sites[0])

    assert "Site 1 has enrolled 3 subjects" in card.blocks[0].text
    assert lines_of(card)[0][3] == ("0.28", "3 in 11")
    assert lines_of(site_safety(moved))[0][:2] == ["Site 1", "3"]
    assert lines_of(enrollment.accrual(moved))[0][5] == "3 (75%)"


def test_a_fatal_event_with_no_grade_counts_as_grade_5(cut):
    [fatal] = [row for row in cut.events if row.is_fatal]

    lines = lines_of(events.overview(Breakdown.pooled(replace(cut, events=[replace(fatal, grade=None)]))))

    assert ["Grade 3 or worse", "1 (17%)"] in lines
    assert ["Grade 5", "1 (100%)"] in lines
    assert "Not graded" not in str(lines)


def test_a_death_after_the_last_interview_is_shown_so_that_the_deaths_add_up(cut):
    completed, *others = cut.progress
    assert completed.state is Progress.COMPLETED

    flow = enrollment.flow(Breakdown.pooled(replace(cut, progress=[replace(completed, died=True), *others])))

    assert ["Died later, and counted among deaths", "1 (17%)"] in lines_of(flow)


def test_serious_drafts_and_flags_are_shown_and_a_death_before_the_first_session_is_not_late(
    user, coordinator
):
    with clock.pretend(START):
        drafted, flagged, dead = [enroll_in_arm(2, coordinator) for _ in range(3)]
    with clock.pretend(START + timedelta(hours=1)):
        Cast(drafted, user).report(submit=False)
        Cast(flagged, user).report(submit=False, **NOT_SERIOUS)
        death = {"end_reason": "died", "death_date": str(dead.day_zero), "death_cause": "complication"}
        save_anyway(dead, "end", "end_of_study", death | {"care_withdrawn": "0"}, coordinator)
    with clock.pretend(START + timedelta(days=60)):
        save(flagged, "contacts", "event_flag", FLAG, user("assessor"), instance=uuid4())

    cut = cut_at(START + timedelta(days=61))

    lines = lines_of(events.overview(Breakdown.pooled(cut)))
    assert ["A possible serious event, not counted above", "2 (67%)"] in lines
    assert ["Still a draft", "1 (33%)"] in lines
    assert ["Told of at follow-up", "1 (33%)"] in lines
    assert "Not counted yet: 2 possible serious events" in str(
        first_page(Breakdown.by_code(cut), with_advice=False)
    )
    [began] = [line for line in lines_of(conduct.treatment(Breakdown.by_code(cut))) if "begun" in line[0]]
    assert began[-1] == ("0%", "0/2")
