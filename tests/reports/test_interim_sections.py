"""The closed report's advice, an interim's evidence, and the outcome under each rule."""

import json
import re
import zlib
from dataclasses import replace
from datetime import timedelta

from adaptive.evidence.counts import count_responses
from reports.cut import Cut, CutInterim
from reports.documents.breakdown import Breakdown
from reports.documents.sections import interims, outcomes
from reports.interim_rows import CutDecision
from reports.selectors.outcome_rules import outcome_rules
from tests.adaptive.engine.examples import DESIGN, STUDY, subjects
from tests.adaptive.made_up import made_up
from tests.reports.small_trial import NOW


def with_results(cut, *results):
    finished = [
        CutInterim(number, NOW - timedelta(7), 6, True, "Published", "Futility", True, cut.design, result)
        for number, result in enumerate(results, start=1)
    ]
    return replace(cut, interims=finished)


def text_of(section):
    return " ".join(getattr(block, "text", getattr(block, "caption", "")) for block in section.blocks)


def by_rule(cut):
    """Each line's cells for control, arm 4 and everyone."""
    table = outcomes.gose(Breakdown.by_name(cut)).blocks[-2]
    return {line.cells[0]: [line.cells[column] for column in (1, 4, 9)] for line in table.lines}


def test_the_advice_has_its_date_and_three_sentences_and_the_section_has_the_rest(cut):
    futile = made_up(4, "futility").as_json()
    breakdown = Breakdown.by_code(with_results(cut, futile, futile, None))

    advice = interims.advice(breakdown)

    assert advice.startswith(
        "As of 24 Nov 2025, Interim 2 advises: futility. The arm most likely to be best is B"
    )
    assert len(re.findall(r"\.(?: |$)", advice)) == 3
    assert "Interim 3, which is later, gives no advice" in text_of(interims.interims(breakdown))


def test_the_dose_response_has_the_credible_intervals_and_the_interims_own_observed_rates(cut, monkeypatch):
    drawn = []
    monkeypatch.setattr(outcomes.trial, "dose_response", drawn.extend)
    counts = count_responses(subjects((1, "1111"), (4, "1111"), (4, "0000"), (4, "0D--")), DESIGN)
    result = made_up().as_json() | {"evidence": {"counts": counts, "visits": list("abcd")}}

    interims.interims(Breakdown.by_name(with_results(cut, result)), unblinded=True)

    # At the report's own cut-off, these two arms have 50% and 100%.
    assert [point.observed for point in drawn] == [100, None, None, 50, None, None, None, None]
    assert {point.modeled for point in drawn} == {(50, 25, 65)}


def test_an_older_cut_says_what_it_lacks(cut):
    result = made_up().as_json()
    for arm in result["arms"]:
        del arm["lower"], arm["upper"]
    stored = json.loads(zlib.decompress(with_results(cut, result).packed()))
    del stored["outcome_rules"], stored["vector_decisions"], stored["interims"][0]["look"]
    for row in stored["assigned"]:
        del row["finals_by_other_rules"]
    breakdown = Breakdown.by_code(Cut.unpacked(zlib.compress(json.dumps(stored).encode())))

    text = text_of(interims.interims(breakdown))

    assert "stored no credible intervals" in text
    assert "forecast are not in this data cut" in text
    assert "not in this data cut" in text_of(outcomes.gose(breakdown))


def test_an_open_report_has_no_decision_on_vectors(cut):
    decided = replace(cut, vector_decisions=[CutDecision(NOW, "hold", "Put vectors on hold", "Doubts")])
    assert decided.pooled() == cut.pooled()


def test_the_outcome_is_given_under_both_rules_with_their_own_denominators(cut):
    # Subject 1's GOS-E of 6 is favorable at GCS 6, and not at an IMPACT risk below 0.21. Subject 2 died.
    # Subject 4 is favorable by GCS, and has no IMPACT risk.
    assert by_rule(cut) == {
        "By GCS (the study's rule)": [("50%", "1/2"), ("100%", "1/1"), ("67%", "2/3")],
        "By IMPACT risk": [("0%", "0/2"), ("–",), ("0%", "0/2")],
        "The rules differ": [("50%", "1/2"), ("–",), ("50%", "1/2")],
        "Only by GCS": ["1", "0", "1"],
        "Only by IMPACT risk": ["0", "0", "0"],
    }
    text = text_of(outcomes.gose(Breakdown.by_code(cut)))
    assert "By GCS, the lowest favorable GOS-E is 3 if it is up to 5, and otherwise 5." in text


def test_the_studys_own_rule_is_first_and_a_study_with_one_rule_prints_one(cut):
    def rules(**changes):
        return outcome_rules(STUDY.model_copy(update={"outcome": STUDY.outcome.model_copy(update=changes)}))

    assert [rule.key for rule in rules(rule="impact")] == ["impact", "gcs"]
    assert list(by_rule(replace(cut, outcome_rules=rules(impact_bands=[])))) == ["By GCS (the study's rule)"]
