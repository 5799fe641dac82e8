"""Twelve subjects and a screen failure of the BOOST-3 example, entered through the real actions.

Subject  Age  Motor  Needs  What happened
1        20   5      7      GOS-E 7
2        20   5      7      GOS-E 6; serious pneumonia on day 3, ruled unrelated
3        70   2      4      GOS-E 4; a deviation in consent
4        70   2      4      Died on day 10
5 to 12                     Randomized last month, and still followed
"""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

from django.conf import settings

from adverse_events.coding.selectors import search_terms
from crfs.actions import Entry
from hobit import clock
from randomization.actions.assignment import randomize
from randomization.actions.screening import screen_patient
from tests.adverse_events.cast import Cast
from tests.helpers import ago, save

FOLDER = settings.PACKAGE_DIR / "studies" / "boost3"
NOW = datetime(2025, 12, 1, 18, tzinfo=UTC)
MILD = {"age": "20", "gcs_motor": "5"}
GRAVE = {"age": "70", "gcs_motor": "2"}


def screen(by, **changes):
    facts = {
        "age": "40",
        "sex": "female",
        "injured_at": ago(hours=3),
        "arrived_at": ago(hours=2),
        "penetrating": "0",
        "ct_trauma": "1",
        "gcs_eye": "1",
        "gcs_verbal": "1",
        "gcs_motor": "4",
        "pupils": "2",
        "probes_possible": "1",
        "consent": "exception",
    }
    site = by.current_grants[0].site
    return screen_patient(site=site, request_key=uuid4(), entry=Entry(facts | changes), by=by)


def enter_trial(user):
    """Gives the subjects, and the serious event's case."""
    coordinator = user("coordinator")
    subjects = []
    early = [(240 - number, coordinator, facts) for number, facts in enumerate((MILD, MILD, GRAVE, GRAVE))]
    late = [(20 - n, user(f"coordinator{2 + n % 2}"), {"age": str(25 + 6 * n)}) for n in range(8)]
    for days, by, facts in (*early, *late):
        with clock.pretend(NOW - timedelta(days)):
            subjects.append(randomize(subject=screen(by, **facts), revision=1, by=by).subject)
    with clock.pretend(NOW - timedelta(5)):
        screen(coordinator, age="12")

    def on_day(subject, day):
        return clock.pretend(subject.enrolled_at + timedelta(day))

    for subject in subjects[:4]:
        course = {
            "probes_placed_at": subject.enrolled_at.isoformat(),
            "hours_monitored": "96",
            "icp_episodes": "3",
        }
        shown = {"oxygen_shown": "1", "oxygen_episodes": "2"}
        with on_day(subject, 6):
            oxygen = shown if subject.assignment.arm == 2 else {"oxygen_shown": "0"}
            save(subject, "icu", "icu_course", course | oxygen, coordinator)
    with on_day(subjects[1], 3):
        cast = Cast(subjects[1], user)
        cast.report(ae_term="Chest infection", ae_grade="3", ae_outcome="ongoing")
        cast.take("forward", term=search_terms("pneumonia")[0].key, narrative="Fever and an infiltrate.")
        case = cast.take("rule")
    with on_day(subjects[2], 1):
        deviation = {"deviation_kind": "consent", "deviation_date": str(subjects[2].day_zero)}
        save(subjects[2], "logs", "deviation", deviation, coordinator, instance=uuid4())
    with on_day(subjects[3], 11):
        death = {"end_reason": "died", "death_date": str(subjects[3].day_zero + timedelta(10))}
        save(subjects[3], "end", "end_of_study", death, coordinator)
    for subject, gose in zip(subjects, "764", strict=False):
        with on_day(subject, 181):
            interview = {"gose_date": str(subject.day_zero + timedelta(180)), "gose_rating": gose}
            save(subject, "month6", "gose", interview, user("assessor"))
    return subjects, case
