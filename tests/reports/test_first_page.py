"""Page one and the ranked plot bring a harm to the board's eye, however it is spread over the arms."""

from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from crfs.definitions.folder import read_folder
from hobit.trial.study.files import InvalidStudy
from randomization.arm_status import ArmChange
from reports.documents.blocks import Section
from reports.documents.breakdown import Breakdown
from reports.documents.differences import Difference, Risk, chance_of_excess, risk_difference
from reports.documents.document import render_document
from reports.documents.editions import compose
from reports.documents.sections import ranking
from reports.documents.sections.first_page import clearest_signal, first_page
from reports.models import Kind
from reports.rows import EventRow, ReviewState, ThresholdRow, ThresholdState
from tests.helpers import pdf_pages
from tests.reports.small_trial import NOW, resized
from tests.reports.test_small_trial import lines_of, with_an_interim

LUNGS = "Respiratory disorders"
# The subjects in arms 1 to 8. Arm 4, whose letter is B, is the active arm that is not hyperbaric.
SIZES = (26, 13, 13, 10, 15, 14, 14, 15)


def event(subject, term, organ_class="Other", serious=True):
    state = ReviewState.CLOSED
    return EventRow(subject, 1, state, "", 2, term, organ_class, 3, "", (), serious, False, False, True, True)


@pytest.fixture
def trial(cut):
    """120 living subjects with no events, and the study IDs in each arm."""
    sized = resized(cut, sum(SIZES))
    arms = [arm for arm, size in enumerate(SIZES, start=1) for _ in range(size)]
    assigned = [replace(row, arm=arm) for row, arm in zip(sized.assigned, arms, strict=True)]
    progress = [replace(row, died=False) for row in sized.progress]
    by_arm = {arm: [row.subject for row in assigned if row.arm == arm] for arm in range(1, 9)}
    return replace(sized, assigned=assigned, progress=progress, events=[], past_threshold=[]), by_arm


def page_one(cut, events):
    return lines_of(first_page(Breakdown.by_code(replace(cut, events=events)), with_advice=False))


def mild_noise(cut, seed):
    """Common mild events, which differ between the arms by more than a rare serious one does."""
    random = Random(seed)
    return [
        event(row.subject, f"Mild {kind}", serious=False)
        for kind in range(15)
        for row in cut.progress
        if random.random() < 0.3
    ]


@pytest.mark.parametrize(
    ("risk", "control", "lower", "upper"),
    [
        ((56, 70), (48, 80), 5.24, 33.39),
        ((9, 10), (3, 10), 17.05, 80.90),
        ((5, 56), (0, 29), -3.81, 19.26),
        ((0, 10), (0, 20), -16.11, 27.75),
        ((10, 10), (0, 20), 67.91, 100),
    ],
)
def test_the_interval_is_that_of_newcombes_paper(risk, control, lower, upper):
    """Statistics in Medicine 1998;17:873, table II, method 10."""
    found = risk_difference(Risk(*risk), Risk(*control))

    assert (found.lower, found.upper) == pytest.approx((lower, upper), abs=0.01)


risks = st.integers(1, 500).flatmap(lambda total: st.builds(Risk, st.integers(0, total), st.just(total)))


@given(risks, risks)
def test_an_interval_holds_its_estimate_and_turns_around_with_the_groups(one, other):
    forward = risk_difference(one, other)
    backward = risk_difference(other, one)

    assert -100 - 1e-9 <= forward.lower <= forward.estimate <= forward.upper <= 100 + 1e-9
    assert forward.lower < forward.upper
    assert backward.upper == pytest.approx(-forward.lower)


@given(risks, risks)
def test_the_chance_of_an_excess_is_fishers(one, other):
    table = [[risk.count, risk.total - risk.count] for risk in (one, other)]

    assert chance_of_excess(one, other) == pytest.approx(fisher_exact(table, alternative="greater").pvalue)


@pytest.mark.parametrize(
    ("harmed", "verdict"), [(3, "chance alone could give it"), (11, "unlikely to explain it")]
)
def test_the_clearest_signal_says_whether_chance_could_explain_it(trial, harmed, verdict):
    cut, by_arm = trial
    events = [event(subject, "Pneumothorax", LUNGS) for subject in by_arm[8][:harmed]]

    [signal] = clearest_signal(Breakdown.by_code(replace(cut, events=events)))

    assert f"{harmed}/15" in signal.text and "14 such comparisons" in signal.text and verdict in signal.text


def test_an_empty_group_has_no_difference_and_an_end_near_zero_shows_its_side():
    assert risk_difference(Risk(0, 0), Risk(1, 2)) is None
    assert str(Difference(8.5, -0.3, 16)) == "+9 (−0.3 to +16)"
    assert str(Difference(0, -12.5, 0.2)) == "0 (−13 to +0.2)"


@pytest.mark.parametrize("seed", range(3))
def test_serious_lung_events_spread_over_arms_and_terms_are_on_page_one(trial, seed):
    cut, by_arm = trial
    sufferers = [by_arm[arm][0] for arm in range(2, 9)] + [by_arm[8][1]]
    lung_events = [event(subject, f"Lung {number % 4}", LUNGS) for number, subject in enumerate(sufferers)]

    lines = page_one(cut, lung_events + mild_noise(cut, seed))

    assert [
        f"Any serious: {LUNGS}",
        "0/26 (0%)",
        "7/84 (8%)",
        "+8 (−5 to +16)",
        "8/94 (9%)",
        "+9 (−5 to +16)",
    ] in lines


def test_a_harm_in_one_arm_is_named_with_that_arms_letter_before_a_tiny_arms_fluke(trial):
    cut, by_arm = trial
    alone = [row for row in cut.assigned if row.arm != 4 or row.subject == by_arm[4][0]]
    harm = [event(subject, "Pneumothorax", LUNGS) for subject in by_arm[8][:11]]

    lines = page_one(
        replace(cut, assigned=alone), [event(by_arm[4][0], "Stroke"), *harm, *mild_noise(cut, 0)]
    )

    assert lines[-3] == ["Pneumothorax, serious", "A", "11/15 (73%)", "0/26 (0%)", "+73 (+45 to +89)"]
    assert lines[-2][:3] == ["Stroke, serious", "B", "1/1 (100%)"]


def test_page_one_opens_with_a_clear_signal_names_the_closed_arms_and_fits_on_one_page(trial):
    cut, by_arm = trial
    long_term = "Acute respiratory distress syndrome after a long and stormy course"
    events = [event(subject, long_term, LUNGS) for subject in by_arm[8][:11]]
    events += [event(subject, f"{long_term} {number % 3}") for number, subject in enumerate(by_arm[2])]
    changes = [ArmChange(arm, "suspended", NOW) for arm in (8, 3, 4)] + [ArmChange(3, "open", NOW)]
    cut = replace(
        with_an_interim(cut), events=events + mild_noise(cut, 0), arm_changes=changes, next_interim_at=NOW
    )

    for kind, name in ((Kind.CLOSED, "A"), (Kind.UNBLINDED, "2.5 ATA + NBH")):
        document = replace(compose(kind, cut), sections=[Section("Next")])
        first, second = pdf_pages(render_document(document, NOW, lambda step: None))

        assert "The clearest safety signal is in arm" in first and "advises: early success" in first
        assert f"Suspended or dropped: arm {name}, arm " in first
        assert (
            "None of these was judged related" in first and "The next interim is due on 1 Dec 2025" in first
        )
        assert "To suspend an arm" in first and "Contents" in second
    assert "clearest safety signal" not in str(first_page(Breakdown.by_code(trial[0]), with_advice=False))


def test_a_rare_event_of_special_interest_is_not_crowded_out_by_common_mild_ones(trial):
    cut, by_arm = trial
    measured = [ThresholdRow(subject, 1, "pulmonary", ThresholdState.OPEN, None) for subject in by_arm[8][:9]]

    lines = page_one(replace(cut, past_threshold=measured), mild_noise(cut, 0))

    assert ["Pulmonary dysfunction, reported or measured", "0/26 (0%)", "9/84 (11%)"] in [
        line[:3] for line in lines
    ]


@pytest.mark.parametrize(("harmed", "difference"), [(1, "−31"), (2, "+62")])
def test_with_two_letters_an_excess_in_either_is_on_page_one_and_control_is_not_named(
    trial, harmed, difference
):
    cut, by_arm = trial
    lettered = [replace(arm, code="AB"[arm.number - 1]) for arm in cut.arms if arm.number <= 2]
    cut = replace(
        cut,
        arm_changes=[ArmChange(2, "suspended", NOW)],
        arms=lettered,
        reporting=cut.reporting.model_copy(update={"pools": {}}),
    )
    events = [event(subject, "Stroke") for subject in by_arm[harmed][:8]]

    section = first_page(Breakdown.by_code(replace(cut, events=events)), with_advice=False)

    [stroke] = [line for line in lines_of(section) if line[0] == "Stroke, serious"]
    assert stroke[-1].startswith(difference)
    assert "control" not in str(section).lower()
    assert "an active arm" in str(section) and "arm B" not in str(section)


def test_serious_events_that_are_not_coded_yet_are_ranked_too(trial):
    cut, by_arm = trial
    uncoded = [event(subject, "Not yet coded", "Not yet coded") for subject in by_arm[8][:6]]

    assert page_one(cut, uncoded)[-1][:3] == ["Any serious: Not yet coded", "A", "6/15 (40%)"]


def test_the_plot_ranks_events_from_the_largest_excess_to_the_largest_deficit(trial, monkeypatch):
    cut, by_arm = trial
    events = [event(subject, "Rash", serious=False) for subject in by_arm[1][:13]]
    events += [event(subject, "Cough", serious=False) for subject in by_arm[2]]
    drawn = []
    monkeypatch.setattr(ranking, "ranked_differences", lambda rows, *names: drawn.extend(rows) or "")

    assert len(list(ranking.ranking(Breakdown.by_code(replace(cut, events=events))))) == 1

    high_icp = "ICP above 20 mmHg for over 25% of the time"
    assert [row[0] for row in drawn] == ["Cough", "Death", "Any serious event", high_icp, "Rash"]
    # Only one of the six subjects who were copied has any readings, and theirs are the denominator.
    assert drawn[3][1:3] == (100, 100)
    assert drawn[0][1:3] == pytest.approx((100 * 13 / 94, 0))
    assert drawn[-1][3][0] == -50
    assert list(ranking.ranking(Breakdown.pooled(cut))) == []


@pytest.mark.parametrize("kind", [Kind.CLOSED, Kind.SAFETY])
def test_each_safety_table_has_the_pools_and_their_differences(cut, kind):
    tables = {
        block.title: block
        for section in compose(kind, cut).sections
        for block in section.blocks
        if block.kind == "table"
    }

    for title in (
        "Deaths, and survival to each visit",
        "Subjects with adverse events",
        "Events of special interest, from reports and readings",
        "Serious events by organ class and term",
        "All events by organ class and term",
    ):
        assert [heading[:2] for heading in tables[title].head[-3:-1]] == [
            ("Hyperbaric", "n=1"),
            ("All active", "n=3"),
        ]
        assert " to " in tables[title].lines[0].cells[-2][1]


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ("[1, 2]", "can hold only active arms"),
        ("[2, 9]", "numbered 2 to 8"),
        ("[2, 2]", "names an arm twice"),
        ("[2]", "needs at least two arms"),
        ("[2, 3]\nLow = [2, 6]\nHigh = [5, 8]", "room for 2 pools"),
    ],
)
def test_a_mistake_in_a_pool_is_named(study_folder, pool, message):
    file = study_folder / "reports.toml"
    file.write_text(file.read_text().replace("[2, 3, 5, 6, 7, 8]", pool))

    with pytest.raises(InvalidStudy, match=message):
        read_folder(study_folder)
