"""The final report's effects, secondary analyses and counts. `test_verdict.py` has its verdict."""

import io
import json
import zlib
from dataclasses import replace
from functools import partial

import pytest
from django.core.management import call_command
from scipy.stats import fisher_exact

from adaptive.engine import fast, pymc_engine
from adaptive.engine.pymc_engine.sampling import Effort
from adaptive.subject_table import format_table
from hobit.trial.study import current_study
from randomization.arm_status import ArmChange
from reports.cut import Cut
from reports.documents.blocks import Figure, Table
from reports.documents.breakdown import Breakdown
from reports.documents.editions import compose
from reports.documents.final import continuous, fits, incidence
from reports.documents.final.effects import effects
from reports.documents.final.first_page import first_page
from reports.documents.final.formats import points, times
from reports.documents.final.inputs import design_of, subjects_of
from reports.documents.final.other_model import other_model
from reports.documents.final.serious_events import each_serious_event
from reports.documents.final.sliding_score import sliding_score
from reports.documents.final.subgroups import subgroups
from reports.documents.final.survival import survival
from reports.models import Kind
from tests.reports.small_trial import NOW, resized

pytestmark = pytest.mark.xdist_group("pymc")


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 64), (4, 64)])


@pytest.fixture
def larger(cut):
    """Each arm has the small trial's six subjects twice over."""
    return resized(cut, 96)


def tables_of(section):
    return [block for block in section.blocks if isinstance(block, Table)]


def rows_of(*tables):
    """Return each line's other cells, by its first."""
    return {line.cells[0]: list(line.cells[1:]) for table in tables for line in table.lines}


def has_figure(section):
    return any(isinstance(block, Figure) for block in section.blocks)


def test_the_cut_scores_a_death_as_the_vegetative_state_and_a_missing_outcome_not_at_all(cut):
    assert [row.cutoff for row in cut.assigned] == [5, 3, 5, 3, 5, 5]
    assert [row.sliding_score for row in cut.assigned] == [1, -1, None, 0, None, None]


def test_deaths_serious_events_and_favorable_counts_are_the_closed_reports(cut):
    closed = compose(Kind.CLOSED, cut)
    [headline, *_] = tables_of(closed.first_page)
    in_closed = rows_of(headline)
    every_table = [table for section in closed.sections for table in tables_of(section)]
    favorable_in_closed = rows_of(*every_table)["Favorable, as counted by the model"]
    # The closed report's columns, in the final report's order.
    numbers = [arm.number for arm in cut.arms]
    order = [*(numbers.index(number) for number in range(1, 9)), 8]
    breakdown = Breakdown.by_name(cut)

    page_one = rows_of(*tables_of(first_page(breakdown, fits.Fit(None))))
    deaths = [cells[0] for cells in rows_of(*tables_of(survival(breakdown))).values()]

    for label in ("Death", "Any serious event", "Serious and possibly related"):
        assert page_one[label] == [in_closed[label][column] for column in order]
    for index in (0, 3, 8):
        percentage, out_of = favorable_in_closed[order[index]]
        favorable, known = out_of.split("/")
        assert page_one["Of those, favorable"][index] == f"{favorable} ({percentage})"
        assert page_one["Final outcome known"][index].startswith(f"{known} (")
    assert page_one["Death"][-1] == "1 (17%)"
    assert deaths == ["1/3 (33%)", "–", "–", "0/2 (0%)", "–", "–", "–", "0/1 (0%)"]


@pytest.mark.long
def test_the_effects_are_those_of_hobit_analyze_for_the_same_table(larger, monkeypatch, tmp_path):
    monkeypatch.setattr(pymc_engine, "analyze", partial(pymc_engine.analyze, effort=Effort(batches=1)))
    monkeypatch.setattr(fits, "regression_fit", lambda cut: fits.Fit(None))
    larger = replace(larger, arm_changes=[ArmChange(8, "dropped", NOW)])
    table = tmp_path / "subjects.csv"
    rows = [(row.subject, row.arm, row.responses) for row in reversed(larger.assigned)]
    table.write_text(format_table(rows, current_study()))
    output = io.StringIO()
    call_command("analyze", str(table), "--final", "--json", "--closed-arms=8", stdout=output)
    contrasts = json.loads(output.getvalue())["contrasts"]

    primary = fits.primary_fits(larger)[fits.PRIMARY]
    [section] = effects(Breakdown.by_name(larger), primary)

    assert primary.result["contrasts"] == contrasts
    printed = rows_of(*tables_of(section))["2.5 ATA + NBH (closed)"]
    expected = ["4/6 (67%)"]
    for measure, style in (("risk_difference", points), ("risk_ratio", times), ("odds_ratio", times)):
        expected.append("{} ({} to {})".format(*map(style, contrasts[-1][measure].values())))
    assert printed == expected
    assert has_figure(section)


def test_a_dropped_arm_keeps_its_subjects_and_its_effect_but_is_not_best_until_it_is_resumed(larger):
    assigned = [replace(row, responses=("1",) * 4) if row.arm == 8 else row for row in larger.assigned]
    changes = [ArmChange(8, "suspended", NOW), ArmChange(8, "open", NOW)]

    def fitted(changes):
        cut = replace(larger, assigned=assigned, arm_changes=changes)
        return fits.fast_fit(subjects_of(cut), design_of(cut))

    suspended = fitted(changes[:1])
    resumed = fitted(changes)

    assert resumed.best["arm"] == 8
    assert suspended.best["arm"] != 8
    assert suspended.effect(8, "odds_ratio") == resumed.effect(8, "odds_ratio")


def test_ratios_and_differences_of_any_size_can_be_printed():
    assert [times(ratio) for ratio in (1e-300, 0.5, 12.3, 1e300)] == ["<0.01", "0.50", "12", ">999"]
    assert [points(difference) for difference in (-0.0001, 0, 0.125)] == ["−0.0", "0.0", "+12.5"]


def test_each_serious_event_has_its_counts_its_difference_and_an_exact_test(cut):
    """Of ten subjects in each of control and arm 4, five in arm 4 have a pneumothorax, one of them twice."""
    sized = resized(cut, 20)
    assigned = [replace(row, arm=1 if index < 10 else 4) for index, row in enumerate(sized.assigned)]
    [event] = [row for row in cut.events if row.term == "Pneumothorax" and row.is_serious]
    events = [replace(event, subject=assigned[index].subject) for index in (10, 10, 11, 12, 13, 14)]
    events.append(replace(event, subject=assigned[0].subject, is_serious=False))

    section = each_serious_event(Breakdown.by_name(replace(sized, assigned=assigned, events=events)))

    of_interest, by_term = map(rows_of, tables_of(section))
    *counts, p_value = by_term["Pneumothorax"]
    # Wilson's limits are 0 to 27.8 for 0/10, and 23.7 to 76.3 for 5/10.
    assert counts == ["NBH: 5/10 (50%)", "0/10 (0%)", "5/10 (50%)", "+50 (+12 to +76)"]
    assert float(p_value) == pytest.approx(fisher_exact([[0, 10], [5, 5]]).pvalue, abs=0.003)
    assert of_interest["Pneumothorax"] == by_term["Pneumothorax"]
    assert of_interest["Seizure"] == ["–", "0/10 (0%)", "0/10 (0%)", "0 (−28 to +28)", "–"]


def test_an_event_of_special_interest_gets_its_own_model_only_if_it_is_common(cut, larger, monkeypatch):
    monkeypatch.setattr(incidence, "_incidence_blocks", lambda *_: [])

    assert "Pneumothorax, serious" in str(incidence.incidence(Breakdown.by_name(larger)))
    assert "Pneumothorax, serious" not in str(incidence.incidence(Breakdown.by_name(cut)))


def test_with_no_serious_event_no_odds_ratio_is_printed(cut):
    section = incidence.incidence(Breakdown.by_name(replace(cut, events=[])))

    assert tables_of(section) == []
    assert "No subject had one" in str(section)


def test_survival_is_not_printed_beyond_follow_up(cut):
    rows = rows_of(*tables_of(survival(Breakdown.by_name(cut))))

    assert rows["1.5 ATA"] == ["–"] * 4
    assert rows["2.5 ATA + NBH"] == ["0/1 (0%)", "–", "–", "–"]
    assert "P(above control)" in rows["NBH"][-1][1]


def test_a_subgroup_that_cannot_compare_the_arms_has_no_table(cut):
    section = subgroups(Breakdown.by_name(cut))

    assert tables_of(section) == []
    assert "Not known, and left out: 4, with 1 death" in str(section)


def test_durations_count_only_the_monitored_and_show_the_deaths_left_out(cut):
    section = continuous.durations(Breakdown.by_name(cut))

    pressure, oxygen = map(rows_of, tables_of(section))
    # The readings 10, 30 and 30, an hour apart, are above 20 for an hour and a half.
    assert pressure["NBH"] == ["1/2", "0", "1.5 (1.5–1.5)"]
    assert pressure["Control"] == oxygen["Control"] == ["0/3", "1", "–"]
    assert "too few values" in str(section)


def test_the_secondary_analyses_give_each_arms_difference_with_their_diagnostics(larger):
    breakdown = Breakdown.by_name(larger)

    score = sliding_score(breakdown)
    [emax] = other_model(breakdown)

    assert [score.title, emax.title] == ["Secondary: the sliding score", "Secondary: the EMAX model"]
    for section in (score, emax):
        assert "The fit passed its diagnostics: R-hat 1.0" in str(section)
        assert has_figure(section)
    # Every arm has the scores 1, -1 and 0 twice, and so no effect.
    scored, observed, _, difference, p_better = rows_of(*tables_of(score))["NBH"]
    assert (scored, observed) == ("6/12", "0.00 (0.89)")
    assert difference[1:4] == "0.0"
    assert float(p_better) == pytest.approx(0.5, abs=0.05)


def test_the_other_dose_model_is_the_ndlm_if_emax_is_primary_and_needs_the_emax_priors(larger):
    def sections(**changes):
        return list(other_model(Breakdown.by_name(replace(larger, design=larger.design | changes))))

    assert [section.title for section in sections(model="emax")] == ["Secondary: the NDLM model"]
    assert sections(emax_prior=[]) == []


def test_a_secondary_fit_that_fails_or_lacks_data_says_so_and_prints_no_estimate(cut, larger):
    too_strict = replace(larger, design=larger.design | {"min_effective_draws": 10**9})

    for data, reasons in (
        (too_strict, ["Too few effective draws"] * 2),
        (cut, ["too few scores", "3 or more active doses"]),
    ):
        breakdown = Breakdown.by_name(data)
        score = sliding_score(breakdown)
        [emax] = other_model(breakdown)

        assert reasons[0] in str(score)
        assert reasons[1] in str(emax)
        assert [table.head for table in tables_of(score)] == [["Arm", "With a score", "Observed mean (SD)"]]
        assert tables_of(emax) == []
        assert not has_figure(score) and not has_figure(emax)


def test_a_stored_cut_without_scores_says_so(cut):
    stored = json.loads(zlib.decompress(cut.packed()))
    for row in stored["assigned"]:
        del row["cutoff"], row["sliding_score"]
    old = Cut.unpacked(zlib.compress(json.dumps(stored).encode()))

    [only_block] = sliding_score(Breakdown.by_name(old)).blocks

    assert only_block.text == "The sliding scores are not in this data cut."
