"""Harm by dose and the reasons for skipped sessions, in the small trial of small_trial.py."""

from dataclasses import replace

import numpy as np
import pytest

from reports.documents.blocks import Figure, Table
from reports.documents.breakdown import Breakdown
from reports.documents.differences import Risk
from reports.documents.sections.doses import dose_sections
from reports.documents.trend import trend_in_risk
from reports.rows import ThresholdRow, ThresholdState


def sections_of(cut):
    return {section.title: section for section in dose_sections(Breakdown.by_name(cut))}


def table_in(section):
    [table] = [block for block in section.blocks if isinstance(block, Table)]
    return table.head, {line.cells[0]: line.cells[1:] for line in table.lines}


def test_the_trend_agrees_with_the_example_of_rs_prop_trend_test():
    """R gives X-squared = 8.2249 and p = 0.004132 for Fleiss's smokers."""
    trend = trend_in_risk([1, 2, 3, 4], [Risk(83, 86), Risk(90, 93), Risk(129, 136), Risk(70, 82)])
    assert (round(trend.z**2, 4), round(trend.p_value, 6)) == (8.2249, 0.004132)
    assert trend.z < 0 and not trend.is_rough


def test_with_uneven_doses_z_is_the_subjects_correlation_times_the_root_of_their_number():
    doses = [0, 2.6, 4.16, 9.52]
    risks = [Risk(1, 11), Risk(0, 0), Risk(2, 7), Risk(5, 9)]
    subject_doses = np.repeat(doses, [risk.total for risk in risks])
    harmed = [index < risk.count for risk in risks for index in range(risk.total)]

    trend = trend_in_risk(doses, risks)

    assert trend.z == pytest.approx(np.corrcoef(subject_doses, harmed)[0, 1] * 27**0.5)
    assert trend.is_rough


@pytest.mark.parametrize(
    "risks",
    [[Risk(0, 5), Risk(0, 4)], [Risk(5, 5), Risk(4, 4)], [Risk(2, 5), Risk(0, 0)], [Risk(0, 0), Risk(0, 0)]],
)
def test_there_is_no_trend_unless_both_dose_and_outcome_vary(risks):
    assert trend_in_risk([0, 1], risks) is None


def test_harm_is_counted_by_subject_against_the_dose(cut):
    section = sections_of(cut)["Harm by dose"]
    head, lines = table_in(section)

    assert head[1] == ("Control", "dose 0", "n=3") and isinstance(section.blocks[0], Figure)
    # The doses are 0, 0, 0, 5.4, 5.4 and 9.52: mean 3.387, sum of squares 80.13.
    # One death at 0 gives z = -3.387 / sqrt(5/36 * 80.13).
    assert lines["Death"] == ["1 (33%)", "–", "–", "0 (0%)", "–", "–", "–", "0 (0%)", ("p=0.310*", "z=−1.02")]
    assert [cell for cell in lines["Any serious event"][:-1] if cell != "–"] == [
        "1 (33%)",
        "1 (50%)",
        "1 (100%)",
    ]
    assert lines["Serious and possibly related"][3] == "1 (50%)"
    # The subject's two pneumothoraces count once.
    assert lines[cut.special_interest["pneumothorax"]][3] == "1 (50%)"


def test_a_threshold_counts_without_a_report_and_the_order_is_that_of_dose(cut):
    top = next(row for row in cut.assigned if row.arm == 8)
    met = ThresholdRow(top.subject, top.site, "low_cpp", ThresholdState.OPEN, ThresholdState.OPEN)
    arms = [replace(arm, dose=1.0) if arm.number == 8 else arm for arm in cut.arms]

    head, lines = table_in(sections_of(replace(cut, past_threshold=[met], arms=arms))["Harm by dose"])

    assert head[2] == ("2.5 ATA + NBH", "dose 1", "n=1")
    assert lines[cut.special_interest["low_cpp"]][:2] == ["0 (0%)", "1 (100%)"]


def test_skipped_sessions_are_counted_by_their_coded_reason_out_of_those_due(cut):
    _, lines = table_in(sections_of(cut)["Why sessions were skipped"])

    # Subject 4 had one session, skipped one and stopped. Subject 5's first session is still due.
    assert lines["Sessions due"][3] == "3"
    assert lines["Skipped"][3] == lines["Surgery or another procedure"][3] == "1 (33%)"
    assert lines["Skipped"][0] == "–"


def test_neither_section_is_printed_by_letter_or_pooled(cut):
    assert list(dose_sections(Breakdown.by_code(cut))) == list(dose_sections(Breakdown.pooled(cut))) == []
    assert cut.skipped_sessions and cut.pooled().skipped_sessions is None


def test_an_earlier_cut_says_that_it_lacks_the_reasons_and_a_study_without_doses_has_no_trend(cut):
    arms = [replace(arm, dose=None) for arm in cut.arms]
    [section] = sections_of(replace(cut, skipped_sessions=None, arms=arms)).values()
    assert section.blocks[0].text == "The reasons are not in this data cut."
