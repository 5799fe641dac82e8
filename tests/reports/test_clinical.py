"""The clinical tables and the profiles. Each figure was worked out from the facts in clinical_trial.py."""

import json
import re
import zlib
from dataclasses import replace
from pathlib import Path

import pytest
from django.db import transaction

from crfs.definitions.folder import read_folder
from hobit.accounts.models import User
from hobit.audit.actions import WORKER
from hobit.errors import HobitError
from reports.cut import Cut
from reports.documents.breakdown import Breakdown
from reports.documents.document import Document, render_document
from reports.documents.profile import Profile
from reports.documents.sections.clinical import clinical_course, yes_no_findings
from reports.documents.sections.dose_received import harm_by_dose_received
from reports.documents.sections.profiles import profiles
from reports.selectors.data_cut import take_cut
from tests.adverse_events.cast import RELATED, Cast
from tests.helpers import pdf_pages
from tests.reports.clinical_trial import DOUBTFUL_NARRATIVE, NOW, SITE_NARRATIVE, clinical_cut
from tests.reports.layout import clipped, typeset
from tests.reports.small_trial import resized
from tests.reports.test_small_trial import TREATMENT_WORDS, absent, lines_of

YES = ("Yes",)
NO = ("No",)


@pytest.fixture(scope="module")
def _trial(django_db_setup, django_db_blocker):
    with django_db_blocker.unblock(), transaction.atomic():
        taken = clinical_cut(lambda name: User.objects.get(username=name))
        transaction.set_rollback(True)
    return taken


@pytest.fixture
def cut(_trial, database):
    return _trial[0]


@pytest.fixture
def ids(_trial):
    return _trial[1]


def with_control_lettered(cut):
    return replace(cut, arms=[replace(cut.arms[0], code="H"), *cut.arms[1:]])


def table_of(breakdown, title):
    """Each line's label, and its cells by the heading of their column."""
    [section] = clinical_course(breakdown)
    [table] = [block for block in section.blocks if getattr(block, "title", "") == title]
    names = [heading[0] for heading in table.head[1:]]
    return [(line.cells[0], dict(zip(names, line.cells[1:], strict=True))) for line in table.lines]


def profile_of(breakdown, subject):
    [profile] = [block for block in profiles(breakdown).blocks if subject in getattr(block, "title", "")]
    return profile


def lanes_of(profile):
    texts = [label.text for label in profile.timeline.labels]
    lanes = texts[: texts.index("Days from randomization")]
    return list(zip(lanes[::2], lanes[1::2], strict=True))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        # The diver's hourly readings are 3 h apart, so only those in the chamber cover that time.
        ("icp_covered", {"control": 3, "diver": 3}),
        # The diver's: two thirds of 1.125 h, then 1.5 h, then two thirds of 0.375 h.
        ("icp_hours", {"control": 2, "diver": 2.5}),
        # Areas of 15 and 40 mmHg·h, in an eighth of a day.
        ("icp_burden", {"control": 120, "diver": 320}),
        ("icp_often_high", {"control": YES, "diver": YES}),
        ("icp_peak", {"control": 30, "diver": 10}),
        ("icp_peak_in_chamber", {"diver": 40}),
        ("oxygen_covered", {"control": 2}),
        ("hypoxia_hours", {"control": 1.5}),
        ("oxygen_lowest", {"control": 10}),
        ("pf_lowest", {"control": 140, "diver": 240}),
        ("pf_very_low", {"control": YES, "diver": NO}),
        ("lung_hold", {"control": YES, "diver": NO}),
        ("second_lung_hold", {"control": YES, "diver": NO}),
        ("film_opacities", {"control": YES, "diver": NO}),
        (
            "sodium_shift",
            {"control": ("Became low", "Became high"), "diver": ("Beyond a limit at baseline",)},
        ),
        ("glucose_shift", {"control": ("Beyond a limit at baseline",), "diver": ("Became high",)}),
        ("platelet_shift", {}),
        ("any_neuroworsening", {"control": YES, "awake": NO}),
        ("neuroworsening_surgery", {"control": NO, "awake": NO}),
        ("died_after_withdrawal", {"control": YES, "quiet": NO, "awake": NO, "recent": NO}),
        (
            "why_treatment_ended",
            {
                "diver": ("A decision, a request or a transfer",),
                "quiet": ("Five days passed",),
                "awake": ("Stopped early, reason not yet recorded",),
            },
        ),
        # An hour at 1 ATA is 60 units, and the protocol's dive at 2.5 ATA is 295.6.
        ("oxygen_dose", {"control": 60, "diver": pytest.approx(295.6, abs=0.05)}),
    ],
)
def test_each_measure_has_its_worked_value_and_is_unknown_for_everyone_else(name, expected, cut, ids):
    values = {row.subject: row.values[name] for row in cut.measured}

    found = {who: values[subject] for who, subject in ids.items() if values[subject] is not None}

    assert found == expected


def test_a_yes_or_no_is_a_safety_line_under_its_own_denominator(cut):
    lines = table_of(Breakdown.by_code(cut), "Laboratory shifts")

    shown = [(label, cells["Control"], cells["All active"], cells["All"]) for label, cells in lines[:4]]
    # Newcombe's interval for 0 of 1 against 1 of 1 ends at −100 + 79.3 × √2.
    difference = ("0 (0%)", "−100 (−100 to +12)")
    assert shown == [
        ("Sodium: with both values", "1", "1", "2"),
        ("Beyond a limit at baseline", "0 (0%)", "1 (100%)", "1 (50%)"),
        ("Sodium fell below 135 mmol/L", "1 (100%)", difference, "1 (50%)"),
        ("Sodium rose above 145 mmol/L", "1 (100%)", difference, "1 (50%)"),
    ]


def test_numbers_that_are_known_for_the_same_subjects_share_a_denominator(cut):
    lines = table_of(Breakdown.by_code(cut), "Intracranial pressure")

    assert [(label, cells["All"]) for label, cells in lines] == [
        ("Subjects with data", "2"),
        ("Time covered by ICP readings, h", ("3", "(3–3)")),
        ("Time with ICP above 20 mmHg, h", ("2.3", "(2.1–2.4)")),
        ("ICP burden, mmHg·h a day", ("220.0", "(170.0–270.0)")),
        ("ICP above 20 mmHg for over 25% of the time", "2 (100%)"),
        ("Peak ICP, mmHg", ("20", "(15–25)")),
    ]


def test_the_findings_for_page_one_give_who_has_each_and_in_whom_it_is_known(cut, ids):
    findings = {
        label: ({row.subject for row in having}, {row.subject for row in known})
        for label, having, known in yes_no_findings(Breakdown.by_code(cut))
    }

    assert findings["Neuroworsening"] == ({ids["control"]}, {ids["control"], ids["awake"]})
    assert findings["Glucose rose above 10 mmol/L"] == ({ids["diver"]}, {ids["control"], ids["diver"]})
    assert findings["Platelets fell below 150 ×10⁹/L"] == (set(), set())
    assert yes_no_findings(Breakdown.pooled(cut)) == []


def test_only_the_unblinded_edition_has_what_would_give_a_letter_away(cut):
    def text(breakdown):
        return str([*clinical_course(breakdown), *harm_by_dose_received(breakdown), profiles(breakdown)])

    by_letter = text(Breakdown.by_code(cut))
    by_name = text(Breakdown.by_name(cut))

    assert not re.search(TREATMENT_WORDS, by_letter)
    for giveaway in (
        "in the chamber",
        "representative's request",
        "296 OTU",
        SITE_NARRATIVE,
        DOUBTFUL_NARRATIVE,
    ):
        assert giveaway in by_name.replace("\\'", "'")
        assert giveaway not in by_letter.replace("\\'", "'")


def test_where_control_has_a_letter_nothing_shows_who_had_treatment(cut, ids):
    breakdown = Breakdown.by_code(with_control_lettered(cut))

    assert "Treatment stopped, and why: only in the unblinded edition" in str(
        list(clinical_course(breakdown))
    )
    assert not re.search("Sessions|End of treatment", str(profile_of(breakdown, ids["diver"])))


def test_the_pooled_cut_has_none_of_it(cut):
    pooled = cut.pooled()

    assert pooled.timelines == pooled.narratives == []
    assert "age" in pooled.measured[0].values
    assert (
        not {"oxygen_dose", "why_treatment_ended", "icp_peak_in_chamber"} & pooled.measured[0].values.keys()
    )


def dosed(cut, size, harmed):
    """Subject number n has the dose n, and each five in a row are in one arm. `harmed` had a serious event."""
    many = resized(cut, size)
    measured = [
        replace(row, values=row.values | {"oxygen_dose": float(number)})
        for number, row in enumerate(many.measured)
    ]
    events = [replace(cut.events[0], subject=measured[number].subject) for number in harmed]
    return replace(many, measured=measured, events=events)


def dose_lines(breakdown):
    [section] = harm_by_dose_received(breakdown)
    return {line[0]: line[1:] for line in lines_of(section)}


def test_harm_is_set_against_thirds_of_the_dose_and_only_the_unblinded_edition_has_doses(cut):
    many = dosed(cut, 60, harmed=[19, 20, 39, 40, 50, 59])

    by_letter = dose_lines(Breakdown.by_code(many))
    by_name = dose_lines(Breakdown.by_name(many))

    expected = [("1/20 (5%)", "1–24%"), ("2/20 (10%)", "3–30%"), ("3/20 (15%)", "5–36%")]
    assert by_letter["Any serious event"] == by_name["Any serious event"] == expected
    # Two in each five have a pulmonary assessment, and one of them a hold. One in five died on day 4.
    assert by_letter["Met a rule for a pulmonary hold"][0][0] == "4/8 (50%)"
    assert by_letter["Death by day 5, which cuts the dose short"][0][0] == "4/20 (20%)"
    assert by_name["Total oxygen dose, OTU"] == ["0–19", "20–39", "40–59"]
    assert by_name["Range"][:2] == ["0–44", "5–49"]
    assert not {"Total oxygen dose, OTU", "Range", "Median (quartiles)"} & by_letter.keys()


@pytest.mark.parametrize("harmed", [[0, 20, 30, 59], [50, 51, 52, 53, 54, 55]], ids=["few", "two arms"])
def test_a_harm_that_could_be_traced_to_a_letter_is_withheld_from_the_dose_table(harmed, cut):
    many = dosed(cut, 60, harmed)

    assert dose_lines(Breakdown.by_code(many))["Any serious event"] == ["Withheld"] * 3
    assert "Withheld" not in dose_lines(Breakdown.by_name(many))["Any serious event"]


def test_by_letter_the_dose_table_waits_for_thirty_subjects(cut):
    assert dose_lines(Breakdown.by_code(dosed(cut, 29, []))) == {}
    assert dose_lines(Breakdown.by_code(dosed(cut, 30, [])))["Any serious event"][0][0] == "0/10 (0%)"


def test_a_subject_who_died_and_had_related_events_has_one_profile_that_names_each(cut, ids):
    profile = profile_of(Breakdown.by_code(cut), ids["diver"])

    assert profile.title.endswith("death (Pneumonia); related serious events (Pneumothorax, Not yet coded)")
    assert lanes_of(profile) == [
        ("Randomized", "Day 0"),
        ("Sessions", "Day 0"),
        ("End of treatment", "Day 0"),
        ("Pneumothorax", "Day 2"),
        ("Not yet coded", "Day 3"),
        ("Pneumonia", "Day 4"),
        ("Death", "Day 4"),
    ]
    assert profile.above[1].text.startswith("Age: 34 years; Sex: Male; GCS at screening: 6;")
    texts = [paragraph.text for paragraph in profile.below]
    assert "grade 3. Adjudicated: possibly related, expected. Outcome: not resolved." in texts[0]
    assert "Not yet adjudicated. By the site: possibly related" in texts[2]
    assert texts[1::2] == [
        "A lung collapsed.",
        "The medical monitor has not written one yet.",
        "It is only in the unblinded edition, because its wording could show a treatment.",
    ]


def test_an_unreported_death_has_a_profile_and_the_others_have_none(cut, ids):
    breakdown = Breakdown.by_code(cut)

    profile = profile_of(breakdown, ids["control"])

    assert sum(isinstance(block, Profile) for block in profiles(breakdown).blocks) == 2
    assert profile.title.endswith("death (no fatal event reported)")
    assert lanes_of(profile)[1:] == [
        ("Neuroworsening", "Day 2"),
        ("Death after withdrawal of care", "Day 10"),
        ("Death", "Day 10"),
    ]


def test_a_recalled_narrative_is_not_printed(subject, user):
    cast = Cast(subject, user)
    cast.reach("safety_review", ae_relation="possible")
    cast.take("recall")

    profile = profile_of(Breakdown.by_code(take_cut(WORKER)), subject.study_id)

    assert profile.below[-1].text == "The medical monitor has not written one yet."


@pytest.mark.long
def test_each_profile_is_one_page_and_a_long_narrative_runs_on_to_its_end(cut, ids):
    def document(cut):
        return Document("Title", "CLOSED", "", [profiles(Breakdown.by_name(cut))])

    long_text = "x" * 400 + " All was well." * 900 + "\n<b>The end.</b>"
    longer = replace(cut, narratives=[replace(row, blinded=long_text) for row in cut.narratives[:1]])

    contents, *pages = pdf_pages(render_document(document(cut), NOW, lambda step: None))
    longer_text = " ".join(pdf_pages(render_document(document(longer), NOW, lambda step: None)))

    assert "HB-" not in contents
    assert [re.findall(r"HB-\w+", page) for page in pages] == [[ids["control"]], [ids["diver"]]]
    assert absent(["<b>The end.</b>"], longer_text) == []
    assert longer_text.count("well") == 900
    assert clipped(typeset(document(longer), NOW)) == []


def test_a_stored_cut_without_timelines_or_narratives_says_so(cut, ids):
    stored = json.loads(zlib.decompress(cut.packed()))
    del stored["timelines"], stored["narratives"]
    for key in ("tables", "dose", "subject_profiles"):
        del stored["reporting"][key]
    breakdown = Breakdown.by_code(Cut.unpacked(zlib.compress(json.dumps(stored).encode())))

    profile = profile_of(breakdown, ids["diver"])

    assert [paragraph.text for paragraph in profile.below].count("Not in this data cut.") == 4
    assert [*clinical_course(breakdown), *harm_by_dose_received(breakdown), *yes_no_findings(breakdown)] == []


def test_a_trial_on_the_first_releases_study_has_profiles(subject, user, study_folder, settings):
    cast = Cast(subject, user)
    cast.reach("safety_review")
    cast.take("rule", ruling=RELATED)
    released = Path(__file__).parents[2] / "hobit/studies/released/0.1.0/hobit/reports.toml"
    (study_folder / "reports.toml").write_bytes(released.read_bytes())
    settings.HOBIT_STUDY = study_folder

    profile = profile_of(Breakdown.by_code(take_cut(WORKER)), subject.study_id)

    assert profile.above[1].text.startswith("Age: 34 years; Sex: Male; Race: no data;")
    assert profile.below[-1].text == "A lung collapsed."


SODIUM = 'shift_from = "baseline", low_below = 135, high_above = 145'
MISTAKES = [
    ('"icp_covered", "icp_hours"', '"icp_coverd", "icp_hours"', "did you mean 'icp_covered'"),
    ('"icp_covered", "icp_hours"', '"icp_hours", "icp_hours"', "tables[1].measures: names 'icp_hours' twice"),
    ('title = "Lungs"', 'title = "Neuroworsening"', "two tables have the title 'Neuroworsening'"),
    ('["why_treatment_ended", "who_decided"]', "[]", "tables[7].measures: List should have at least 1"),
    ('durations = ["icp_hours"', 'durations = ["icp_often_high"', "final.durations: 'icp_often_high' is not a number"),
    ('course = "held" }', 'course = "held", field = "icp" }', "needs one of 'field', 'burden' and 'course'"),
    ('course = "held" }', 'course = "held", summary = "lowest" }', "'summary' needs a 'field'"),
    ('course = "held" }', 'course = "held", yes_above = 0 }', "'yes_above' needs a number"),
    ('"icp", summary = "highest"', '"icp", summary = "most"', "should be 'mean', 'lowest' or 'highest'"),
    ('"icp", summary', '"sex", summary', "measures.icp_peak: 'sex' is not a number"),
    ('"icp", summary', '"icp", no_if_alive = true, summary', "'no_if_alive' needs a yes or no"),
    ('<= 150"', '<="', "measures.pf_very_low: when: "),
    ('<= 150"', '<= [age]"', "when: [age] is not on the form 'lungs'"),
    ('<= 150"', '<= 150", yes_above = 1', "'when' and 'yes_above' cannot be used together"),
    ("(surgery)]", "(knife)]", "there is no choice named 'knife'"),
    (SODIUM, 'shift_from = "baseline"', "'shift_from' needs 'low_below', 'high_above' or both"),
    (SODIUM, "low_below = 135", "'low_below' needs 'shift_from'"),
    (SODIUM, SODIUM.replace("135", "155"), "'low_below' cannot be more than 'high_above'"),
    (SODIUM, SODIUM + ', visit = "day1"', "'shift_from' and 'visit' cannot be used together"),
    (SODIUM, SODIUM.replace("baseline", "basline"), "did you mean 'baseline'"),
    (SODIUM, SODIUM.replace("baseline", "day5"), "at the visit 'day5' and at a later one"),
    ('full_course = "completed"', 'full_course = "done"', "there is no choice named 'done'"),
    ('"treatment_end_reason"', '"end_reason"', "'full_course' needs [treatment] in study.toml, and a field"),
    (", reveals_arm = true", "", "only some arms have the form 'session', so it needs reveals_arm = true"),
    (", reveals_arm = true", "", "a dose shows the treatment"),
    ('["died_after_withdrawal",', '["procedure",', "it prints the revealing word 'Myringotomy'"),
    ('care = ["medications"', 'care = ["oxygen_dose"', "measures.oxygen_dose: depends on the arm"),
    ('measure = "oxygen_dose"', 'measure = "lung_hold"', "dose.measure: 'lung_hold' is not a number"),
    ('findings = ["lung_hold"', 'findings = ["pf_lowest"', "dose.findings: 'pf_lowest' is not a yes or no"),
    ('course = "held" }', 'course = "held", reveals_arm = true }', "dose.findings: 'lung_hold' reveals the arm"),
    ('events = ["pulmonary"', 'events = ["lung"', "dose.events: there is no event of special interest named 'lung'"),
    ('date = "worse_at"', 'date = "worse_on"', "marks[1]: there is no field named 'worse_on'"),
    ('date = "worse_at"', 'date = "worse_motor"', "marks[1]: 'worse_motor' is not a date"),
    ('date = "worse_at"', 'date = "session_held_at"', "marks[1]: would show which treatment"),
    ("[care_withdrawn] = '1'", "[care_withdrawn] = 'y'", "marks[2]: when: [care_withdrawn]: there is no choice"),
    ('label = "Death after withdrawal of care"', 'label = "Neuroworsening"', "two marks have the label"),
]  # fmt: skip


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_check_study_names_each_mistake(old, new, message, study_folder):
    file = study_folder / "reports.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))

    with pytest.raises(HobitError, match=re.escape(message)):
        read_folder(study_folder)
