"""The care that every subject is to have, and the central read against the site's."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitoring.rules.definition import current_monitoring
from monitoring.rules.deviations import deviations_of
from monitoring.rules.reads import disagreements_of
from tests.monitoring.rules.casebooks import casebook, day

PROBE = "monitors_any=1 monitor_kind=parenchymal"
DRAIN = "monitors_any=1 monitor_kind=ventricular"
ENDINGS = (
    "end_reason=died death_date={}d",
    "end_reason=withdrew withdrawal_date={}d",
    "discharge_status=alive discharge_date={}d",
)
GCS_7 = "gcs_motor=5 marshall=3"
READ = "central_quality=good"


def found(kind, words, days=10, **options):
    book = casebook(words, hours=24 * days, **options)
    return [deviation for deviation in deviations_of(book) if deviation.kind == kind]


@pytest.mark.parametrize(
    ("words", "is_missed"),
    [
        (PROBE, True),
        ("monitors_any=0", True),
        (f"{PROBE} monitor_kind#2=ventricular", False),
        ("monitors_any=1 monitor_kind=?", False),
        ("", False),
        *((f"{PROBE} {ending.format(1)}", False) for ending in ENDINGS),
        *((f"{PROBE} {ending.format(2)}", True) for ending in ENDINGS),
    ],
)
def test_no_drain_is_a_deviation_unless_the_stay_ended_first(words, is_missed):
    assert len(found("no_drain", words)) == is_missed


def test_no_drain_counts_once_its_day_is_over_and_the_log_is_submitted():
    assert not found("no_drain", PROBE, days=1)
    assert not found("no_drain", PROBE, drafts=["monitors"])
    [deviation] = found("no_drain", f"{PROBE} no_drain_reason=failed", days=2)
    assert deviation.occurred_on == day(1)
    assert deviation.description.endswith("why was none placed? Tried without success.")


@pytest.mark.parametrize(
    ("words", "missed_on"),
    [
        ("", None),
        ("prophylaxis=?", None),
        ("prophylaxis=complete", None),
        ("prophylaxis=none", 1),
        ("prophylaxis=short", 6),
        (f"prophylaxis=short {ENDINGS[0].format(6)}", None),
        (f"prophylaxis=none {ENDINGS[0].format(4)}", 1),
    ],
)
def test_prophylaxis_is_missed_only_once_the_data_can_say(words, missed_on):
    days = [deviation.occurred_on for deviation in found("no_prophylaxis", f"{DRAIN} {words}")]
    assert days == ([day(missed_on)] if missed_on else [])


@given(
    days=st.integers(1, 6), ending=st.sampled_from(ENDINGS), ended=st.integers(0, 9), arm=st.integers(1, 8)
)
def test_a_short_course_is_a_deviation_if_a_whole_day_went_without_and_alike_in_every_arm(
    days, ending, ended, arm
):
    words = f"{DRAIN} prophylaxis=short prophylaxis_days={days} {ending.format(ended)}"
    deviations = found("no_prophylaxis", words, arm=arm)
    whole_days_without = set(range(ended)) - set(range(days))
    assert len(deviations) == bool(whole_days_without)
    assert deviations == found("no_prophylaxis", words, arm=1)
    assert not any(deviation.reveals_arm for deviation in deviations)


@pytest.mark.parametrize(
    ("words", "findings"),
    [
        ("ct_marshall=2 central_marshall=2", []),
        ("ct_marshall=2 central_marshall=3", ["central_marshall"]),
        ("marshall=3 ct_sent=1 central_marshall=3", []),
        ("marshall=2 central_marshall=3", ["central_marshall"]),
        ("ct_shift=5 central_shift=5.0", []),
        ("ct_shift=5 central_shift=5.5 ct_sah=0 central_sah=1", ["central_shift", "central_sah"]),
        ("ct_fracture=linear,basal central_fracture=basal,linear", []),
        ("ct_fracture=linear,basal central_fracture=basal", ["central_fracture"]),
        ("ct_fracture=? central_fracture=basal ct_sah=1 central_sah=?", []),
        ("ct_sah=0 central_sah=1 central_quality=unreadable", []),
    ],
)
def test_the_reads_disagree_where_both_have_an_answer_and_it_differs(words, findings):
    listed = disagreements_of(casebook(f"{READ} {words}"), current_monitoring().comparisons)
    assert [disagreement.central.cell.key for disagreement in listed] == findings


def test_every_finding_of_the_central_read_is_compared():
    asked = {field.name for field in casebook().catalog.current("central_ct").fields if field.show_if}
    assert {comparison.central_field for comparison in current_monitoring().comparisons} == asked


@given(motor=st.integers(1, 6), at_site=st.integers(1, 6), central=st.integers(1, 6))
def test_a_central_read_is_a_deviation_exactly_when_it_undoes_eligibility(motor, at_site, central):
    words = f"gcs_motor={motor} marshall={at_site} {READ} central_marshall={central}"
    labels = [deviation.label for deviation in found("ineligible", words, days=40)]
    needs_class_3 = motor + 2 >= 7
    if needs_class_3 and at_site < 3:
        assert labels == ["Randomized although ineligible"]
    elif needs_class_3 and central < 3:
        assert labels == ["Ineligible by the central read"]
    else:
        assert labels == []


def test_a_draft_or_untestable_central_read_undoes_nothing():
    assert not found("ineligible", f"{GCS_7} {READ} central_marshall=2", drafts=["central_ct"])
    assert not found("ineligible", f"{GCS_7} {READ} central_marshall=?")
