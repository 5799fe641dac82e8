"""Each expected figure was worked out from the facts in small_trial.py, without the code under test."""

import io
import re
from dataclasses import replace
from datetime import timedelta
from functools import partial
from random import Random

import numpy as np
import pytest
from pypdf import PdfReader
from scipy import stats
from scipy.special import expit

from adaptive.engine import fast, pymc_engine
from adaptive.engine.pymc_engine.sampling import Effort
from adaptive.final import logistic
from hobit.documents.drawing import Drawing
from reports.cut import CutInterim
from reports.documents.blocks import Figure, Heading, Line, Section, Table, Text
from reports.documents.breakdown import Breakdown
from reports.documents.document import Document
from reports.documents.editions import compose, render_report
from reports.documents.final.fits import regression_fit
from reports.documents.final.incidence import incidence
from reports.documents.final.missing_outcomes import missing_outcomes
from reports.documents.numbers import fixed, percent
from reports.documents.sections import deaths, enrollment, interims
from reports.models import Kind
from reports.rows import Progress, ProgressRow
from tests.adaptive.engine.examples import DESIGN
from tests.adaptive.engine.prior_draws import weighted_prior_draws
from tests.helpers import pdf_pages
from tests.reports.layout import clipped, stranded, typeset, without_front_matter
from tests.reports.small_trial import NOW, resized

pytestmark = pytest.mark.xdist_group("pymc")
TREATMENT_WORDS = r"(?i)\bATA\b|NBH|normobaric|chamber|\bdives?\b|myringotomy"

OPEN = [
    "Enrolled: 6 of at most 200 subjects, against 75 planned by now",
    "The pace so far is 0.13",
    "Enrolled 6 of 8 screened Sites that have enrolled 2 of 3 Completed follow-up 2 1 still followed Lost or withdrew 1 1 with outcome overdue",
    "Deaths 1 17% of subjects Serious events 3 in 3 subjects Serious and related 1 0 unexpected Ineligible subjects 1",
    "Site 1 Open 4 1 0 3 (75%) 7 Apr 2025 Site 2 Open 4 1 0 3 (75%) 11 Nov 2025 Site 3 Open 0 0 0 – – All sites Open 8 2 0 6 (75%)",
    "Completed 2 (33%) In follow-up 1 (17%) Outcome overdue 1 (17%) Died 1 (17%) Withdrew 1 (17%) Lost 0 (0%)",
    "Age outside 16 to 65 2 (100%) Acute spinal cord injury 1 (50%)",
    "Age, years 37.5 (26.3–48.8) Sex Female 2 (33%) Male 4 (67%)",
    "Race Not known 6",
    "GCS at screening 6.0 (5.3–6.0)",
    "IMPACT risk of a poor outcome 0.13 (0.13–0.13) Not known 5",
    "IMPACT risk of death 0.08 (0.08–0.08) Not known 5",
    "Any deviation 1 (17%) Major 0 (0%) Minor 0 (0%) Not yet classified 1 (17%)",
    "Randomized although ineligible 1 (17%)",
    "Site 2 11 Nov 2025 Not yet classified",
    "Sedative or anesthetic 1 (50%) Insulin 1 (50%) Not known 4",
    "Evacuation of a subdural hematoma 1 (50%) Not known 4",
    "Forms submitted 4% 8/216 Baseline 2% 1/60 Central read 0% 0/5 Day 1 0% 0/24",
    "Day 30 25% 1/4",
    "Month 3 67% 2/3",
    "Month 6 67% 2/3",
    "End of study 50% 2/4",
    "Forms submitted on time 3% 7/216",
    "Forms submitted 4% 8 in, 208 overdue Submitted on time 3% 7 of 216 due",
    "Due: not begun yet, and the window is still open",
    "DCRs issued 2 Closed 1 (50%) Answered 0 (0%) Awaiting an answer 0 (0%) Answer overdue 1 (50%)",
    "Answered within 14 days 50% 1/2 Days to an answer 3.0 (3.0–3.0)",
    "Deaths 1 (17%) By day 30 1 By day 91 1 By day 182 1",
    # Subject 6 has no contact after day 0, so the death on day 10 is one of five at risk.
    "Alive at day 30 80% 4 at risk Alive at day 91 80% 2 at risk Alive at day 182 80% 2 at risk",
    "censored at their last real contact",
    "Any adverse event 3 (50%) Grade 3 or worse 2 (33%) Possibly related 1 (17%) Any serious event 3 (50%)",
    "Serious and possibly related 1 (17%) Serious, related and unexpected 0 (0%)",
    "All events 4 Grade 2 1 (25%) Grade 3 1 (25%) Grade 5 1 (25%) Not graded 1 (25%) Possibly related 1 (25%)",
    "Up to day 5 3 (75%) Days 6 to 30 1 (25%) Day of onset 3 (2–5)",
    "Pneumothorax 1 (17%) Reported 1 (17%) Reported as serious 1 (17%) Had such readings 0 Met the threshold –",
    "Ruptured eardrum 0 (0%) Pulmonary dysfunction 0 (0%)",
    "These have no threshold here, so only reports count: Ruptured eardrum; Pneumonia; ARDS; Seizure.",
    "Pneumothorax 1 (17%) 1 / 1 / 1, day 2",
    "Pneumothorax 1 (17%) 2 / 1 / 1, day 3",
    "Pneumonia 1 (17%) 1 / 1 / 0, day 8",
    "Not yet coded 1 (17%) 1 / 0 / 0, day 1",
]


def across(label, control, a, b, everyone, empty="–", pools=()):
    """Arms C to G have nobody. Of the pools, the hyperbaric one is arm A, and the active one is A and B."""
    return " ".join([label, control, a, b, *[empty] * 5, *pools, everyone])


CLOSED = [
    "Control n=3 A n=1 B n=2 C n=0",
    across("Completed", "1 (33%)", "0 (0%)", "1 (50%)", "2 (33%)"),
    across("Age, years", "30.0 (25.0–37.5)", "25.0 (25.0–25.0)", "55.0 (52.5–57.5)", "37.5 (26.3–48.8)"),
    across("Female", "1 (33%)", "0 (0%)", "1 (50%)", "2 (33%)"),
    across("Age", "31.7", "25.0", "55.0", "38.3"),
    across("GCS at screening", "5.3", "6.0", "5.5", "5.5"),
    f"Age One-way ANOVA {stats.f_oneway([20, 30, 45], [25], [50, 60]).pvalue:.3f}",
    f"Site Chi-square {stats.chi2_contingency([[2, 0, 1], [1, 1, 1]]).pvalue:.3f}",
    across("Any deviation", "0 (0%)", "1 (100%)", "0 (0%)", "1 (17%)"),
    across("Insulin", "1 (100%)", "–", "0 (0%)", "1 (50%)"),
    across("Sessions due", "–", "1", "3", "4"),
    across("Given in window", "–", "0 (0%)", "1 (33%)", "1 (25%)"),
    across("Skipped", "–", "0 (0%)", "1 (33%)", "1 (25%)"),
    across("Not recorded", "–", "1 (100%)", "1 (33%)", "2 (50%)"),
    across("First session begun in time", "–", "0% 0/1", "50% 1/2", "33% 1/3"),
    across("Forms submitted", "5% 5/108", "0% 0/33", "4% 3/75", "4% 8/216"),
    # Three more forms on each of five days, for each subject.
    across("Forms about treatment submitted", "0% 0/45", "0% 0/15", "3% 1/30", "1% 1/90"),
    across("DCRs issued", "1", "0", "1", "2", "0"),
    # Subject 2's event was reported as fatal before the date of death, which is a conflict.
    across("DCRs about treatment", "1", "0", "1", "2", "0"),
    across("Reached the visit's date", "3", "0", "2", "5", "0"),
    across("Outcome not known", "1", "0", "1", "2", "0"),
    across("1 Dead", "1 (50%)", "–", "0 (0%)", "1 (33%)"),
    across("3 Lower severe disability", "0 (0%)", "–", "1 (100%)", "1 (33%)"),
    across("6 Upper moderate disability", "1 (50%)", "–", "0 (0%)", "1 (33%)"),
    across("4 Upper severe disability", "1 (50%)", "–", "0 (0%)", "1 (33%)"),
    across("Favorable, as counted by the model", "50% 1/2", "–", "100% 1/1", "67% 2/3"),
    across(
        "Deaths",
        "1 (33%)",
        "0 (0%)",
        "0 (0%)",
        "1 (17%)",
        pools=["0 (0%) −33 (−79 to +51)", "0 (0%) −33 (−79 to +29)"],
    ),
    across(
        "Alive at day 30",
        "67% 2 at risk",
        "– 0 at risk",
        "100% 2 at risk",
        "80% 4 at risk",
        "– 0 at risk",
        pools=["– 0 at risk", "100% 2 at risk"],
    ),
    across("Any serious event", "1 (33%)", "1 (100%)", "1 (50%)", "3 (50%)"),
    across(
        "Pneumonia",
        "1 (33%)",
        "0 (0%)",
        "0 (0%)",
        "1 (17%)",
        pools=["0 (0%) −33 (−79 to +51)", "0 (0%) −33 (−79 to +29)"],
    ),
    across(
        "Pneumothorax",
        "0",
        "0",
        "1 (50%) 2 / 1 / 1 day 3",
        "1 (17%) 2 / 1 / 1 day 3",
        pools=["0 (0%) 0 (−56 to +79)", "1 (33%) +33 (−29 to +79)"],
    ),
    "Each death Arm Subject Day Cause: the fatal event, as coded Control HB-",
    "8 Pneumonia 5 No No Fatal A HB-",
    "1 Not yet coded – – – – B HB-",
    "2 Pneumothorax 3 Yes No Not resolved",
    "Interim 1 advises: early success. The arm most likely to be best is B; the probability that it is better than control is 0.940",
    "This is a close call",
    "Control 1 0.510 0.100 – – – 0.010 A 8 0.580 0.100 0.100 0.980 0.700 0.080 B (best) 4 0.540 0.100 0.100 0.940 0.700 0.040 C 2 0.520",
    "Interim 1 0.010 0.080 0.040 0.020 0.030 0.050 0.060 0.070",
]


def with_an_interim(cut):
    """Its every number tells its arm: arm 4 has the rate 0.540."""
    arms = [
        {"arm": arm, "enrolled": arm, "mean": 0.5 + arm / 100, "sd": 0.1, "allocation": arm / 100}
        | {
            name: value if arm > 1 else None
            for name, value in (("p_best", 0.1), ("p_better", 0.9 + arm / 100), ("p_phase3", 0.7))
        }
        for arm in range(1, 9)
    ]
    result = {
        "best_arm": 4,
        "decision": "early_success",
        "arms": arms,
        "diagnostics": {"r_hat": 1, "effective_draws": 9000, "divergences": 0},
    }
    return replace(
        cut, interims=[CutInterim(1, NOW, 6, True, "Published", "Early success", True, cut.design, result)]
    )


def absent(expected, text):
    """pypdf puts spaces where it guesses that there are some."""
    squeezed = "".join(text.split())
    return [phrase for phrase in expected if "".join(phrase.split()) not in squeezed]


def check_frame(content, mark):
    reader = PdfReader(io.BytesIO(content))
    pages = pdf_pages(content)
    for number, page in enumerate(pages, start=1):
        assert (
            absent([mark, "SYNTHETIC", "Data as of 1 Dec 2025", f"Page {number} of {len(pages)}"], page) == []
        )
    sections = [item for item in reader.outline[1] if not isinstance(item, list)]
    assert len(sections) >= 2
    contents = next(page for page in pages[:2] if "Contents" in page)
    for section in sections:
        assert re.search(
            rf"{re.escape(section.title)} ?{reader.get_destination_page_number(section) + 1}\b", contents
        )
    assert b"/Subtype /Image" not in content and not any(page.images for page in reader.pages)
    return " ".join(pages)


def test_the_open_report_has_the_worked_figures_and_is_the_same_file_when_the_arms_are_reshuffled(cut):
    cut = with_an_interim(cut)
    random = Random(1)
    arms = random.sample(range(1, 9), len(cut.assigned))
    reshuffled = replace(
        cut,
        assigned=[replace(row, arm=arm) for row, arm in zip(cut.assigned, arms, strict=True)],
        arms=random.sample(cut.arms, 8),
    )

    content = render_report(Kind.OPEN, cut)

    text = check_frame(content, "OPEN")
    assert absent(OPEN, text) == []
    assert not re.search(TREATMENT_WORDS + "|advises|control|favourable", without_front_matter(text))
    assert render_report(Kind.OPEN, reshuffled) == content


def test_the_closed_report_has_the_worked_figures_by_letter_and_names_no_treatment(cut):
    text = check_frame(render_report(Kind.CLOSED, with_an_interim(cut)), "CLOSED")

    assert absent(CLOSED, text) == []
    assert not re.search(TREATMENT_WORDS, without_front_matter(text))


def test_the_unblinded_edition_has_the_key_the_arms_in_order_of_dose_and_the_dose_response(cut):
    document = compose(Kind.UNBLINDED, with_an_interim(cut))

    blocks = [block for section in document.sections for block in section.blocks]
    assert [list(line.cells) for line in blocks[0].lines[:3]] == [
        ["Control", "Control", "0"],
        ["A", "2.5 ATA + NBH", "9.52"],
        ["B", "NBH", "5.4"],
    ]
    assert any("The dose response" in getattr(block, "caption", "") for block in blocks)
    [listing] = [section for section in document.sections if section.title.startswith("Listing")]
    assert listing.blocks[-1].lines[1].cells[0] == "NBH" and "UNBLINDED" in document.mark


def lines_of(section):
    return [list(line.cells) for block in section.blocks for line in getattr(block, "lines", ())]


@pytest.mark.parametrize(
    ("change", "unexplained", "cause"),
    [
        ({}, [], "Pneumonia"),
        ({"grade": None}, [], "Pneumonia"),
        ({"led_to_death": False}, [], "Pneumonia"),
        ({"grade": 4, "led_to_death": False}, [["1", *"0" * 9, "1"]], "No fatal event reported"),
        (None, [["1", *"0" * 9, "1"]], "No fatal event reported"),
    ],
)
def test_a_death_is_listed_with_its_coded_cause_or_counted_as_having_no_fatal_event(
    change, unexplained, cause, cut, monkeypatch
):
    monkeypatch.setattr(deaths, "survival_figure", lambda *_: None)
    [fatal] = [row for row in cut.events if row.led_to_death]
    cut = replace(cut, events=[] if change is None else [replace(fatal, **change)])

    closed, pooled = (lines_of(deaths.deaths(split(cut))) for split in (Breakdown.by_code, Breakdown.pooled))

    assert [line[1:] for line in closed if line[0] == "With no fatal event reported"] == unexplained
    assert closed[-1] == ["Control", fatal.subject, "10", cause]
    assert fatal.subject not in str(pooled)


def test_until_the_lock_the_final_report_says_how_many_of_the_missing_have_died(cut):
    def notes(cut):
        blocks = missing_outcomes(Breakdown.by_name(cut), {}).blocks
        return " ".join(getattr(block, "text", "") for block in blocks)

    # Subject 6, whose final visit has not come.
    cut = replace(cut, progress=[*cut.progress[:5], replace(cut.progress[5], died=True)])

    assert "1 of the missing have died" in notes(cut)
    assert "have died" not in notes(replace(cut, is_locked=True))


def test_the_advice_names_the_first_boundary_that_an_earlier_interim_crossed(cut):
    [crossed] = with_an_interim(cut).interims
    calm = replace(crossed, advice="Continue", result=crossed.result | {"decision": "continue"})

    def advice(*history):
        numbered = [replace(interim, number=number) for number, interim in enumerate(history, start=1)]
        return interims.advice(Breakdown.by_code(replace(cut, interims=numbered)))

    assert "A boundary was first crossed at interim 2: early success." in advice(calm, crossed, crossed, calm)
    assert "first crossed" not in advice(calm, crossed) + advice(calm, calm)


def test_the_safety_report_is_the_closed_reports_safety_sections(cut):
    """With all else that the protocol's §10.5.1 lists, and with no outcome or interim."""
    document = compose(Kind.SAFETY, with_an_interim(cut))
    in_closed = compose(Kind.CLOSED, with_an_interim(cut)).sections

    assert [section.title for section in document.sections] == [
        "Since the last meeting", "Events ranked by their difference in risk", "Deaths and survival", "Adverse events",
        "Events of special interest", "Serious events by organ class and term", "All events by organ class and term", "Safety by site",
        "Accrual", "Subject disposition", "Baseline characteristics", "Eligibility violations and deviations", "Treatment delivered",
        "Medications and surgery", "Timeliness and completeness of the data", "Listing of serious events",
    ]  # fmt: skip
    assert all(lines_of(section) in map(lines_of, in_closed) for section in document.sections)
    assert "advises" not in str(document)


def test_a_report_card_sets_its_site_against_the_standards_and_the_others_without_naming_them(cut):
    sites = [replace(cut.sites[0], name="<img src=x> $a_b$ {{ x }}"), *cut.sites[1:]]

    text = check_frame(render_report(Kind.SITE, replace(cut, sites=sites), 1), "OPEN")

    expected = [
        "<img src=x> $a_b$ {{ x }} has enrolled 3 subjects. It meets 4 of the 8 standards",
        "Not met 0.28 3 in 11 ≥ 0.40 0.33 3 in 9",
        "Forms submitted ▼ Not met 5% 6/110 ≥ 95% 2% 2/106",
        "Forms on time ▼ Not met 5% 5/110",
        "Met 100% 1/1 ≥ 80% 0% 0/1",
        "Serious events reported in time Met 100% 2/2 ≥ 95% 0% 0/1",
        "Final outcome obtained Met 100% 3/3 ≥ 95% 0% 0/2",
        "GCS at screening – 5.0 n=3 – 6.0 n=3",
        "Not met 75.0 n=1 ≤ 25.0 – n=0",
        "ICP burden, mmHg·h a day – 150.0 n=1",
    ]
    assert absent(expected, text) == []
    assert "Site 2" not in text
    assert [line.cells[:3] for line in compose(Kind.SITES, cut).sections[0].blocks[1].lines[1:4]] == [
        ["Site 1", "▼\u00a00.28 (3 in 11)", "▼\u00a05% (6/110)"], ["Site 2", "▼\u00a00.33 (3 in 9)", "▼\u00a02% (2/106)"], ["Site 3", "–", "–"],
    ]  # fmt: skip


@pytest.mark.long
def test_the_final_report_has_each_analysis_and_its_sensitivity_tables_match_importance_sampling(
    cut, monkeypatch
):
    monkeypatch.setattr(pymc_engine, "analyze", partial(pymc_engine.analyze, effort=Effort(batches=1)))
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 128), (4, 128)])

    text = check_frame(render_report(Kind.FINAL, cut), "UNBLINDED")

    expected = [
        "Provisional", "No success. The arm most likely", "Two independent engines agreed", "The final outcome is missing for 3 (50%) of 6 subjects",
        "Imputation by logistic regression", "Yes (1 subject)", "No (1 subject)", "Not known, and left out: 4", "There are too few values",
        "Alive at day 182, %", "Adjusted for: Age; GCS at screening", "A serious event of special interest",
        "Each arm against control", "Secondary: the sliding score", "Secondary: the EMAX model", "Time with ICP above 20 mmHg, h",
        "Each serious event across the arms", "All events by organ class and term", "Events of special interest", "Treatment delivered",
        "Eligibility violations and deviations",
    ]  # fmt: skip
    assert absent(expected, text) == []
    assert "There is no result" not in text
    for title, failures in (
        ("complete cases", [1, 0, 0, 0, 0, 0, 0, 0]),
        ("missing as unfavorable", [2, 0, 0, 1, 0, 0, 0, 1]),
    ):
        log_odds, weights = weighted_prior_draws(
            np.array([1, 0, 0, 1, 0, 0, 0, 0]), np.array(failures), DESIGN
        )
        table = text.rpartition(f"Sensitivity: {title}")[2]
        rates = [float(rate) for rate in re.findall(r" \d (0\.\d{3}) 0\.\d{3} ", table)[:8]]
        assert rates == pytest.approx(weights @ expit(log_odds), abs=0.006)


def test_a_logistic_regression_that_did_not_converge_gives_a_reason_and_no_result(cut, monkeypatch):
    monkeypatch.setattr(logistic, "DRAWS", 20)
    monkeypatch.setattr(logistic, "STRETCHES", [1])

    blocks = incidence(Breakdown.by_name(cut)).blocks
    fit = regression_fit(cut)

    assert str(blocks).count("There is no result. The logistic regression did not converge") == 2
    assert not any(isinstance(block, Table | Figure) for block in blocks)
    assert fit.result is None and "did not converge" in fit.problem


@pytest.mark.parametrize(
    ("size", "kinds"),
    [(0, "closed final"), (1, "safety"), pytest.param(2000, "closed", marks=pytest.mark.long)],
)
def test_no_table_is_clipped(size, kinds, cut):
    """benchmarks/board_reports.py checks every kind at each size, with the whole listing."""
    sized = resized(cut, size)
    for kind in kinds.split():
        document = compose(Kind(kind), sized, 1)
        shorter = [
            replace(section, blocks=section.blocks[:2]) if section.title.startswith("Listing") else section
            for section in document.sections
        ]
        rendered = typeset(replace(document, sections=shorter), NOW)

        assert clipped(rendered) == stranded(rendered) == []


@pytest.mark.parametrize("size", [0, 1])
def test_the_other_reports_can_be_made_of_almost_no_data(size, cut):
    assert all(compose(kind, resized(cut, size), 1).sections for kind in (Kind.OPEN, Kind.SITE))


def test_no_page_ends_with_a_heading(database):
    """No two tall things fit on a page, so it breaks somewhere between them."""
    head = ["One"]
    tall = Line([("Tall",) * 45], "inner")
    groups = [Line(["Age"], "group"), Line(["Sex"], "group")]
    blocks = [
        Table(head, [tall, *groups, tall, *[Line(["Short"])] * 7]),
        Heading("Each"),
        Table(head, [tall]),
    ]

    figure = Figure([Drawing(504, 504)], "Tall")
    sections = [Section("Rows", blocks), Section("Picture", [Text("Its lead."), figure])]

    rendered = typeset(Document("Title", "OPEN", "", sections), NOW)

    assert len(rendered.pages) >= 4 and stranded(rendered) == []


def test_the_check_for_clipping_sees_a_table_that_is_too_wide(cut):
    wide = Section("Wide", [Table(["One", "Two"], [Line(["Left", "Beyond the edge"])], (110, 30))])

    assert "Beyond the edge" in clipped(typeset(replace(compose(Kind.SITE, cut, 1), sections=[wide]), NOW))


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_kaplan_meier_and_its_interval_match_scipy():
    rng = np.random.default_rng(1)
    days = rng.integers(0, 60, 80)
    died = rng.random(80) < 0.4
    theirs = stats.ecdf(stats.CensoredData(days[died], right=days[~died])).sf

    ours = deaths.kaplan_meier(
        [
            ProgressRow("", 1, Progress.DIED, NOW, day, is_death)
            for day, is_death in zip(days, died, strict=True)
        ],
        50,
    )

    interval = theirs.confidence_interval(method="log-log")
    shown = np.arange(10, 51)
    for mine, other in ((ours.middle, theirs), (ours.low, interval.low), (ours.high, interval.high)):
        assert mine[shown] == pytest.approx(100 * other.evaluate(shown), abs=0.01)


def test_the_accrual_forecast_matches_a_simulation_of_its_model(cut):
    rng = np.random.default_rng(1)
    weeks = rng.gamma(194, size=100_000) / rng.gamma(5 + 5, 1 / (5 / 1.6 + 47), 100_000)

    found = [(end - NOW) / timedelta(weeks=1) for end in enrollment.forecast_of(cut).end]

    assert found == pytest.approx(np.quantile(weeks, (0.5, 0.05, 0.95)), rel=0.01)
    assert enrollment.forecast_of(replace(cut, enrolment="closed")) is None


def test_the_forecast_path_has_the_quantiles_of_the_negative_binomial(cut):
    for time, found in enrollment.forecast_of(cut).path():
        rate = 5 / 1.6 + 47
        weeks = (time - NOW) / timedelta(weeks=1)
        arrivals = stats.nbinom.ppf((0.5, 0.05, 0.95), 5 + 5, rate / (rate + weeks))

        assert list(found) == list(np.minimum(6 + arrivals, 200))


def test_halves_round_up_and_a_few_are_never_none():
    assert [
        fixed(0.15, 1),
        fixed(2.5, 0),
        fixed(-0.01, 1),
        percent(1 / 8),
        percent(0.001),
        percent(0.999),
    ] == ["0.2", "3", "0.0", "13%", "<1%", ">99%"]
