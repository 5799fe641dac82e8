"""What the next report says of the last meeting, and of what has changed since."""

import json
import zlib
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest

from hobit import clock
from hobit.audit.actions import WORKER
from randomization.arm_status import ArmChange
from reports.cut import Cut, CutInterim
from reports.documents.breakdown import Breakdown
from reports.documents.editions import compose
from reports.documents.sections.since import news, since_last_meeting
from reports.meetings.for_cut import earlier_cut
from reports.meetings.rows import CutAnswer, CutItem, Since
from reports.models import Kind
from reports.rows import ReviewState
from reports.selectors.data_cut import take_cut
from tests.adverse_events.cast import Cast
from tests.helpers import behind_the_triggers, enroll_in_arm

# The small trial's session fixture is built once, by the worker that has this group.
pytestmark = pytest.mark.xdist_group("pymc")
THEN = datetime(2025, 6, 1, 12, tzinfo=UTC)
MET_ON = date(2025, 6, 10)
DUE = datetime(2025, 6, 24, tzinfo=UTC)
RECOMMENDATION = CutItem(
    MET_ON,
    "Recommendation",
    "Suspend an arm",
    DUE,
    CutAnswer(True, "", DUE),
    is_recommendation=True,
    is_carried_out=False,
    arms=("B",),
)
ITEMS = [
    RECOMMENDATION,
    CutItem(MET_ON, "Request 1", "Hurry.", DUE, None),
    CutItem(MET_ON, "Request C1", "Show lungs.", DUE, None, is_closed=True),
]


def stored_cut():
    return Cut.unpacked(take_cut(WORKER).packed())


def rows_of(section, title):
    tables = [block for block in section.blocks if getattr(block, "title", "") == title]
    return [list(line.cells) for table in tables for line in table.lines]


def interim(number, at):
    return CutInterim(number, at, 5, True, "Published", "Continue", False, {}, None)


@pytest.fixture
def later(cut):
    """The small trial, against a cut with the same number of serious events, but not the same ones.

    Then, subject 6 was not enrolled and subject 2 was alive. Subject 4's first event was not related, their
    second was serious, and subject 1 had one that has since been withdrawn.
    """
    one, two, _, four, _, six = (
        row.subject for row in sorted(cut.progress, key=lambda row: row.randomized_on)
    )
    first, second = [row for row in cut.events if row.subject == four]
    then = replace(
        cut,
        at=THEN,
        progress=[replace(row, died=False) for row in cut.progress if row.subject != six],
        assigned=[row for row in cut.assigned if row.subject != six],
        events=[
            replace(first, is_related=False),
            replace(second, is_serious=True),
            replace(first, subject=one, code="S-GONE", term="Sepsis", is_related=False),
        ],
        interims=[interim(1, THEN)],
    )
    assert {row.subject for row in cut.progress if row.died} == {two}
    return replace(
        cut,
        since=Since(MET_ON, ITEMS, RECOMMENDATION, earlier_cut(then, MET_ON)),
        interims=[interim(1, THEN), interim(2, datetime(2025, 9, 1, tzinfo=UTC))],
        arm_changes=[ArmChange(4, "suspended", THEN - timedelta(1)), ArmChange(4, "open", DUE)],
    )


def test_page_one_gives_the_recommendation_and_what_is_new_by_identity(later):
    counts = (
        "New since the data of 1 Jun 2025: 1 subject, 1 death, 2 serious events, 1 related serious event; "
        "no longer counted: 2 serious events."
    )
    assert news(Breakdown.by_code(later)) == [
        "On 10 Jun 2025 the board recommended “Suspend an arm: B”; the sponsor accepted; "
        "it has not been carried out; 2 requests still unanswered.",
        counts,
        "Interim 2, of 1 Sep 2025, is new.",
        "Arm B was reopened on 24 Jun 2025.",
    ]
    assert news(Breakdown.pooled(later)) == [
        "On 10 Jun 2025 the board recommended “Suspend an arm”; the sponsor accepted; "
        "it has not been carried out; 1 request still unanswered.",
        counts,
    ]


def test_the_section_counts_then_and_now_by_arm_and_lists_each_change(later):
    section = since_last_meeting(Breakdown.by_code(later))

    # The label, Control, A, B and all.
    counts = [[*row[:4], row[-1]] for row in rows_of(section, "Then and now")]
    assert counts == [
        ["Subjects now", "3", "1", "2", "6"],
        ["Then", "3", "0", "2", "5"],
        ["New", "0", "1", "0", "1"],
        ["Deaths now", "1 (33%)", "0 (0%)", "0 (0%)", "1 (17%)"],
        ["Then", "0 (0%)", "–", "0 (0%)", "0 (0%)"],
        ["New", "1", "0", "0", "1"],
        ["Serious events now", "1", "1", "1", "3"],
        ["Then", "1", "0", "2", "3"],
        ["New", "1", "1", "0", "2"],
        ["No longer counted", "1", "0", "1", "2"],
        ["Related serious events now", "0", "0", "1", "1"],
        ["Then", "0", "0", "0", "0"],
        ["New", "0", "0", "1", "1"],
    ]
    assert [(row[0], *row[2:]) for row in rows_of(section, "New deaths")] == [("Control", "10", "Pneumonia")]
    [related] = rows_of(section, "New related serious events")
    assert (related[0], related[4], related[6]) == ("B", "Pneumothorax", "Judged related since")
    assert [(row[0], *row[3:]) for row in rows_of(section, "No longer counted")] == [
        ("Control", "Sepsis", "Withdrawn"),
        ("B", "Pneumothorax", "Not serious"),
    ]
    assert [row[1:] for row in rows_of(section, "What the board asked, and the answers")] == [
        ["Recommendation", "Suspend an arm: B", "Accepted on 24 Jun 2025. Not carried out."],
        ["Request 1", "Hurry.", "Not answered: overdue since 24 Jun 2025."],
        ["Request C1 (closed)", "Show lungs.", "Not answered: overdue since 24 Jun 2025."],
    ]
    changes = later.changes()
    assert [row.day for row in later.events if changes.is_new(row)] == [1, 2, 8]


def test_the_open_report_does_not_depend_on_the_arms_or_the_closed_part(later):
    other_arm = replace(RECOMMENDATION, arms=("E",))
    earlier = replace(later.since.earlier, arms=dict.fromkeys(later.since.earlier.arms, 3), interims=[])
    reshuffled = replace(
        later,
        assigned=[replace(row, arm=2) for row in later.assigned],
        arm_changes=[],
        since=Since(MET_ON, [other_arm, ITEMS[1]], other_arm, earlier),
    )
    # The open report is made from the pooled cut alone.
    assert reshuffled.pooled().packed() == later.pooled().packed()
    assert since_last_meeting(Breakdown.by_code(reshuffled)) != since_last_meeting(Breakdown.by_code(later))


@pytest.mark.long
@pytest.mark.parametrize("kind", [Kind.OPEN, Kind.CLOSED, Kind.SAFETY])
def test_each_of_the_boards_reports_opens_with_it(kind, later):
    document = compose(kind, replace(later, interims=[]))
    assert document.sections[0].title == "Since the last meeting"
    assert any("the board recommended" in getattr(block, "text", "") for block in document.first_page.blocks)


def test_a_death_is_not_new_again_when_its_fatal_event_is_reported(cut):
    unreported = [
        replace(row, code="", state=ReviewState.NOT_REPORTED) if row.is_fatal else row for row in cut.events
    ]
    changes = replace(cut, since=Since(earlier=earlier_cut(replace(cut, events=unreported), None))).changes()
    assert (changes.new_serious, changes.removed_serious, changes.new_deaths) == (set(), [], set())


def test_a_first_report_and_a_cut_stored_without_meetings_say_so_and_print_no_zeros(cut):
    assert news(Breakdown.by_code(cut))[0].startswith("This is the first report")
    assert not any(map(cut.changes().is_new, cut.events))

    stored = json.loads(zlib.decompress(cut.packed()))
    del stored["since"]
    old = Breakdown.by_code(Cut.unpacked(zlib.compress(json.dumps(stored).encode())))
    assert news(old) == []
    [text] = since_last_meeting(old).blocks
    assert "not in this data cut" in text.text


def test_a_cut_compares_with_the_meetings_own_cut_and_before_any_with_the_last_closed_report(board, user):
    first = enroll_in_arm(1, user("coordinator"))
    cast = Cast(first, user)
    withdrawn = cast.report()
    reviewed = board.release_reports()
    second = enroll_in_arm(2, user("coordinator"))
    board.release_reports()
    cast.take("withdraw")
    new = Cast(first, user).report()
    changes = stored_cut().changes()
    assert (changes.new_subjects, changes.new_serious) == (set(), {(first.study_id, new.code)})
    assert [event.code for event in changes.removed_serious] == [withdrawn.code]

    board.meet(reports=reviewed)
    # A call with no reports leaves the comparison where it was.
    board.meet()

    assert stored_cut().changes().new_subjects == {second.study_id}


def test_a_cut_has_the_last_signed_meeting_and_what_earlier_ones_left_unsettled(board):
    with clock.pretend(clock.now() - timedelta(200)):
        earlier = board.meet(
            "pause", open_requests="Settled\nIgnored\nLate\nDropped", closed_requests="Hidden"
        )
        board.answer(earlier, "Recommendation")
        board.answer(earlier, "Request 1")
        board.sign(earlier, withdrawn=["4"])
    last = board.meet("continue", reports=board.release_reports(), open_requests="Fresh")
    board.answer(earlier, "Request 3", is_accepted=False, text="No money.")
    board.answer(last, "Request 1")
    board.write(board.schedule(), recommendation="stop")

    cut = stored_cut()

    texts = ["Continue the trial", "Fresh", "Pause enrollment", "Ignored", "Late"]
    assert [item.text for item in cut.since.items] == [*texts, "Hidden"]
    assert [item.text for item in cut.pooled().since.items] == texts
    assert news(Breakdown.pooled(cut))[0].endswith(
        "the sponsor has not answered; an earlier recommendation has not been carried out; 1 request still unanswered."
    )


def test_a_damaged_earlier_cut_is_named_and_does_not_stop_the_report(board):
    board.meet(reports=board.release_reports())
    behind_the_triggers("UPDATE reports_datacut SET content = 'x'")
    assert "no longer matches its hash" in news(Breakdown.by_code(stored_cut()))[1]
