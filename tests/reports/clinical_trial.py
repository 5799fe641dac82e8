"""Five subjects for the clinical tables and the profiles, entered through the real actions.

Name     Arm  What happened
control  1    ICP 10, 30, 30, 10 and brain oxygen 30, 10, 10, an hour apart; one hour on 100% oxygen;
              FiO₂ needed 60, 35, 60; sodium 140, then 130 and 150; glucose 12, then 11 mmol/L;
              neuroworsening on day 2; died on day 10 after withdrawal of care, with no event reported
diver    5    ICP 10 at hours 0 and 3, and 40 in the one dive between; PEEP 12 only before that dive;
              sodium 130, then 128; glucose 5 mmol/L, then 198 mg/dL; stopped by the family;
              related serious events on days 2 and 3, and a fatal one on day 4
quiet    4    No session recorded; sodium 140, and later values and ICP only in drafts
awake    4    Obeyed commands on day 1; the end of treatment is not recorded
recent   4    Randomized two hours before the cut
"""

from datetime import UTC, datetime, timedelta

from adverse_events.coding.selectors import search_terms
from demo.answers.rows import rows
from demo.answers.treatment import hourly, session
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.study import current_study
from reports.cut import Cut
from reports.selectors.data_cut import take_cut
from tests.adverse_events.cast import RELATED, Cast
from tests.helpers import enroll_in_arm, save, save_anyway

START = datetime(2025, 6, 2, 14, tzinfo=UTC)
NOW = START + timedelta(days=20)
SITE_NARRATIVE = "It began at 2.5 ATA."
DOUBTFUL_NARRATIVE = "A chamber of the heart was enlarged."
LAB_TESTS = "glucose sodium potassium creatinine urea haemoglobin white_cells platelets pt aptt ph paco2"
NO_SIGNS = dict.fromkeys(("worse_motor", "worse_pupil", "worse_asymmetry", "worse_other"), "0")


def hour(number):
    return START + timedelta(hours=number)


def labs(at, sodium, glucose=None, unit="mmol/L"):
    answers = {"labs_done": "1", "labs_at": hour(at).isoformat(), "lab_sodium": sodium}
    if glucose:
        answers |= {"lab_glucose": glucose, "lab_glucose:unit": unit}
    not_done = [name for name in LAB_TESTS.split() if f"lab_{name}" not in answers]
    # At baseline, the INR is on the eligibility form.
    if at > 0:
        not_done.append("inr")
    return answers | {f"lab_{name}:missing": "not_done" for name in not_done}


def lungs(needs, finding):
    checks = [
        {
            "lung_at": hour(at).isoformat(),
            "lung_pao2": "84",
            "lung_fio2": str(fio2),
            "lung_fio2_needed": str(fio2),
            "lung_peep": "5",
        }
        for at, fio2 in needs.items()
    ]
    film = {
        "film_done": "1",
        "film_at": hour(4).isoformat(),
        "film_findings": [finding],
        "film_toxicity": "0",
    }
    return rows("lung_checks", checks) | film


def clinical_cut(user):
    """Returns the cut, and each subject's study ID by name."""
    by = user("coordinator")
    with clock.pretend(START):
        arms = {"control": 1, "diver": 5, "quiet": 4, "awake": 4}
        subjects = {name: enroll_in_arm(arm, by) for name, arm in arms.items()}
    with clock.pretend(hour(72)):
        _enter_control(subjects["control"], by)
        _enter_diver(subjects["diver"], by)
        quiet = subjects["quiet"]
        save_anyway(quiet, "baseline", "labs", labs(0, "140"), by)
        save(quiet, "day1", "labs", labs(5, "130"), by, submit=False)
        save(
            quiet,
            "day1",
            "hourly",
            hourly({hour(0): {"icp": "50"}, hour(1): {"icp": "50"}}, True),
            by,
            submit=False,
        )
        save_anyway(quiet, "day2", "hourly", hourly({hour(25): {"fio2": "40"}}, True), by)
        save_anyway(subjects["awake"], "day2", "neuroworsening", NO_SIGNS | {"daily_motor": "6"}, by)
    _report_events(subjects["diver"], user)
    death = {
        "end_reason": "died",
        "death_date": "2025-06-12",
        "death_cause": "secondary",
        "care_withdrawn": "1",
    }
    with clock.pretend(NOW - timedelta(hours=2)):
        save_anyway(subjects["control"], "end", "end_of_study", death, by)
        subjects["recent"] = enroll_in_arm(4, by)
    with clock.pretend(NOW):
        cut = Cut.unpacked(take_cut(WORKER).packed())
    return cut, {name: subject.study_id for name, subject in subjects.items()}


def _enter_control(subject, by):
    readings = {
        hour(0): {"icp": "10", "pbto2": "30", "fio2": "100"},
        hour(1): {"icp": "30", "pbto2": "10", "fio2": "50"},
        hour(2): {"icp": "30", "pbto2": "10"},
        hour(3): {"icp": "10"},
    }
    worse = {"daily_motor": "3", "worse_motor": "1", "worse_explained": "0", "worse_actions": ["ct"]}
    save_anyway(subject, "day1", "hourly", hourly(readings, True), by)
    save_anyway(subject, "day1", "lungs", lungs({4: 60, 8: 35, 12: 60}, "infiltrate"), by)
    save_anyway(subject, "baseline", "labs", labs(0, "140", "12"), by)
    save_anyway(subject, "day1", "labs", labs(5, "130", "11"), by)
    save_anyway(subject, "day2", "labs", labs(29, "150"), by)
    save_anyway(subject, "day3", "neuroworsening", NO_SIGNS | worse | {"worse_at:missing": "unknown"}, by)


def _enter_diver(subject, by):
    dive = session(current_study().arm(5), 1, hour(1)) | {"session_peep": "12"}
    dive |= {f"chamber.p{period:03}.chamber_icp": "40" for period in range(7)}
    readings = {hour(0): {"icp": "10", "fio2": "40"}, hour(3): {"icp": "10"}}
    ending = {"treatment_end_reason": "family", "treatment_ended_at": hour(6).isoformat()}
    save_anyway(subject, "treatment", "session", dive, by, is_new=True)
    save_anyway(subject, "treatment", "treatment_end", ending, by)
    save_anyway(subject, "day1", "hourly", hourly(readings, True), by)
    save_anyway(subject, "day1", "lungs", lungs({4: 35}, "clear"), by)
    save_anyway(subject, "baseline", "labs", labs(0, "130", "5"), by)
    save_anyway(subject, "day1", "labs", labs(5, "128", "198", "mg/dL"), by)


def _report_events(subject, user):
    def onset(day):
        return {"ae_onset_at": hour(24 * day).isoformat(), "ae_narrative": SITE_NARRATIVE}

    with clock.pretend(hour(96)):
        ruled = Cast(subject, user)
        ruled.report(**onset(2), ae_grade="3", ae_outcome="ongoing")
        ruled.take("forward")
        ruled.take("rule", ruling=RELATED)
        Cast(subject, user).report(**onset(3), ae_relation="probable")
        fatal = Cast(subject, user)
        fatal.report(**onset(4), ae_grade="5", ae_seriousness=["death"], ae_death_date="2025-06-06")
        term = search_terms("pneumonia")[0].key
        fatal.take("forward", term=term, narrative=DOUBTFUL_NARRATIVE, harmless=["chamber"])
