"""Six subjects and two screen failures, entered through the real actions. Arm 8 is A, and arm 4 is B.

    Subject  Site  Arm  Randomized  Age  Sex  GCS  What happened
    1        1     1    6 Jan       20   M    6    GOS-E 4, then 6; IMPACT form; two sedatives and insulin; no surgery
    2        1     1    3 Feb       30   F    4    Fatal pneumonia from day 8, ruled unrelated; died on day 10
    3        2     1    3 Mar       45   M    6    Withdrew on day 40
    4        1     4    7 Apr       50   M    5    GOS-E 3 and 3, the second entered late; one session, one skipped;
                                                   pneumothorax on day 2 (serious, grade 3, related) and day 4 (grade 2);
                                                   ICP 10, 30, 30; a subdural evacuated; no medication
    5        2     4    5 May       60   F    6    Alive on day 30, and never seen again
    6        2     8    11 Nov      25   M    6    Proved ineligible; a serious event on day 1, late and not yet coded

The cut is on 1 December 2025.
"""

from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta
from uuid import uuid4

from adverse_events.coding.selectors import search_terms
from crfs.actions.dcrs import move_dcrs, raise_dcr
from demo.answers.follow_up import interview
from demo.answers.rows import rows
from demo.answers.treatment import hourly, session, skipped_session
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject
from reports.cut import Cut
from reports.rows import Row
from reports.selectors.data_cut import take_cut
from tests.adverse_events.cast import NOT_SERIOUS, RELATED, Cast
from tests.helpers import behind_the_triggers, enroll_in_arm, facts, save_anyway, screen

NOW = datetime(2025, 12, 1, 18, tzinfo=UTC)
FEMALE = {"sex": "female", "pregnant": "0"}
SUBJECTS = [
    ("coordinator", 1, (1, 6), {"age": "20"}),
    ("coordinator", 1, (2, 3), {"age": "30", "gcs_motor": "2", **FEMALE}),
    ("coordinator2", 1, (3, 3), {"age": "45"}),
    ("coordinator", 4, (4, 7), {"age": "50", "gcs_motor": "3"}),
    ("coordinator2", 4, (5, 5), {"age": "60", **FEMALE}),
    ("coordinator2", 8, (11, 11), {"age": "25"}),
]
TYPED_TERM = "Pain in the chamber at 2.5 ATA"


def after(subject, days):
    return subject.enrolled_at + timedelta(days)


def on(subject, day):
    return str(subject.day_zero + timedelta(day))


def enter_small_trial(user):
    behind_the_triggers("UPDATE randomization_armcode SET letter = arm::text")
    behind_the_triggers("UPDATE randomization_armcode SET letter = translate(letter, '8423567', 'ABCDEFG')")
    subjects = []
    for by, arm, day, answers in SUBJECTS:
        with clock.pretend(datetime(2025, *day, 18, tzinfo=UTC)):
            subjects.append(enroll_in_arm(arm, user(by), **answers))
    with clock.pretend(NOW - timedelta(100)):
        screen(user("coordinator"), age="70")
        screen(user("coordinator2"), age="70", spinal_injury="1")
    _enter_forms(subjects, user)
    _report_events(subjects, user)
    _raise_requests(subjects, user)
    with clock.pretend(NOW):
        check_subject(subject=subjects[5], by=WORKER)
    return subjects


def small_cut():
    with clock.pretend(NOW):
        return Cut.unpacked(take_cut(WORKER).packed())


def _enter_forms(subjects, user):
    one, two, three, four, five, six = subjects

    def enter(subject, day, visit, form, typed, **options):
        role = ("assessor" if form == "gose" else "coordinator") + "2" * (subject.site.number == 2)
        with clock.pretend(after(subject, day)):
            save_anyway(subject, visit, form, typed, user(role), **options)

    def drug(kind):
        details = {
            "name": kind,
            "class": kind,
            "reason": "injury",
            "route": "intravenous",
            "frequency": "daily",
            "dose": "1",
            "unit": "mg",
        }
        return {f"drug_{name}": value for name, value in details.items()} | {
            "drug_started": on(one, 0),
            "drug_ongoing": "1",
        }

    def operation(kind):
        at = after(four, 0.01).isoformat()
        return {
            "procedure": kind,
            "procedure_at": at,
            "procedure_minutes": "60",
            "procedure_side": "left",
            "procedure_urgency": "emergency",
        }

    risk = {
        "risk_assessed_at": one.enrolled_at.isoformat(),
        "risk_motor": "5",
        "risk_conditions": ["none"],
        "risk_pupils": "2",
    }
    enter(one, 1, "baseline", "baseline_risk", risk)
    enter(
        one,
        6,
        "logs",
        "medications",
        {"medications_any": "1", **rows("drugs", list(map(drug, ("sedative", "sedative", "insulin"))))},
    )
    enter(one, 6, "logs", "procedures", {"procedures_any": "0"})
    enter(four, 6, "logs", "medications", {"medications_any": "0"})
    enter(
        four,
        6,
        "logs",
        "procedures",
        {"procedures_any": "1", **rows("operations", [operation("subdural"), operation("myringotomy")])},
    )
    for subject, visit, day, entered, gose in (
        (one, "month3", 91, 92, 4),
        (one, "month6", 182, 183, 6),
        (four, "month3", 91, 92, 3),
        (four, "month6", 182, 210, 3),
    ):
        enter(subject, entered, visit, "gose", interview(gose, subject.day_zero + timedelta(day)))
    enter(
        two,
        12,
        "end",
        "end_of_study",
        {
            "end_reason": "died",
            "death_date": on(two, 10),
            "death_cause": "complication",
            "care_withdrawn": "0",
        },
    )
    enter(
        three,
        41,
        "end",
        "end_of_study",
        {"end_reason": "withdrew", "withdrawal_date": on(three, 40), "withdrawn_by": "subject"},
    )
    enter(
        five,
        30,
        "day30",
        "vital_status",
        {
            "day30_checked_on": on(five, 30),
            "day30_source": "chart",
            "day30_status": "alive",
            "day30_residence": "home",
        },
    )
    enter(
        four,
        0.3,
        "treatment",
        "session",
        session(current_study().arm(4), 1, after(four, 1 / 24)),
        is_new=True,
    )
    enter(four, 0.6, "treatment", "session", skipped_session(2, "procedure", after(four, 0.5)), is_new=True)
    enter(
        four,
        1,
        "treatment",
        "treatment_end",
        {"treatment_end_reason": "commands", "treatment_ended_at": after(four, 20 / 24).isoformat()},
    )
    enter(
        four,
        1,
        "day1",
        "hourly",
        hourly({after(four, hour / 24): {"icp": icp} for hour, icp in enumerate(("10", "30", "30"))}, False),
    )
    with clock.pretend(six.enrolled_at):
        corrected = facts(age="25", spinal_injury="1")
    enter(six, 2, "screening", "eligibility", corrected)


def _report_events(subjects, user):
    _, two, _, four, _, six = subjects
    with clock.pretend(after(two, 8)):
        cast = Cast(two, user)
        cast.report(ae_grade="5", ae_seriousness=["death"], ae_outcome="fatal")
        cast.take("forward", term=search_terms("pneumonia")[0].key)
        cast.take("rule")
    with clock.pretend(after(four, 2)):
        cast = Cast(four, user)
        cast.report(ae_grade="3", ae_outcome="ongoing")
        cast.take("forward")
        cast.take("rule", ruling=RELATED)
    with clock.pretend(after(four, 4)):
        Cast(four, user).reach("coded", ae_grade="2", ae_relation="unlikely", **NOT_SERIOUS)
    with clock.pretend(after(six, 3)):
        began = after(six, 1).isoformat()
        Cast(six, lambda _: user("coordinator2")).report(
            ae_term=TYPED_TERM, ae_onset_at=began, ae_aware_at=began
        )


def _raise_requests(subjects, user):
    def ask(subject, at, visit, form):
        with clock.pretend(at):
            return raise_dcr(
                subject=subject,
                visit=visit,
                form=form,
                text="Sure?",
                request_key=uuid4(),
                by=user("data_manager"),
            )

    first = ask(subjects[0], after(subjects[0], 4), "baseline", "baseline_risk")
    with clock.pretend(after(subjects[0], 7)):
        move_dcrs(dcrs=[first], step="answer", text="Yes", by=user("coordinator"))
        move_dcrs(dcrs=[first], step="close", by=user("data_manager"))
    ask(subjects[4], after(subjects[4], 50), "day30", "vital_status")
    ask(subjects[3], NOW - timedelta(3), "treatment", "session")


def resized(cut, size):
    """The cut's subjects over and over, each copy a subject of its own in the next arm."""
    originals = [row.subject for row in cut.progress]
    lists = {
        field.name: value
        for field in fields(cut)
        if isinstance(value := getattr(cut, field.name), list) and value and isinstance(value[0], Row)
    }
    changed = {name: [] for name in lists}
    for name, listed in lists.items():
        by_subject = {subject: [row for row in listed if row.subject == subject] for subject in originals}
        for number in range(size):
            arm = (
                {"arm": 1 + number // len(originals) % len(cut.arms)}
                if name == "assigned" and size > len(originals) * len(cut.arms)
                else {}
            )
            changed[name] += [
                replace(row, subject=f"HB-WW{number:04}", **arm)
                for row in by_subject[originals[number % len(originals)]]
            ]
    return replace(cut, **changed, max_subjects=max(cut.max_subjects, size))
