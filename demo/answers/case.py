"""The facts of one hospital stay that several forms must agree on."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from random import Random

from demo.patients import Course, Patient

STUDY_DAYS = 5
PROPHYLAXIS_DAYS = 7
# The chance of neurological worsening, for each grade of swelling.
WORSENING_SHARES = (0.05, 0.1, 0.25, 0.7)


@dataclass(frozen=True)
class Case:
    """One subject's hospital stay. Days count from randomization."""

    patient: Patient
    course: Course
    randomized_at: datetime
    zone: tzinfo
    in_us: bool
    # Whether the subject's arm is treated in the hyperbaric chamber.
    dives: bool
    # In kilograms.
    weight: int
    # The Abbreviated Injury Scale grade of each body region.
    ais: dict[str, int]
    # A ventricular drain, and a brain oxygen probe.
    has_drain: bool
    has_probe: bool
    # How hard ICP is to control, from 0 to 3.
    swelling: int
    worsening_day: int | None
    # The days of seizure prophylaxis that the team gives, if the stay lasts that long.
    prophylaxis_days: int
    # The names of the site's staff, by role.
    staff_names: Mapping[str, str]
    # Whether the subject suffers the harm that the demo plants in one arm.
    is_harmed: bool = False

    @property
    def dies_in_hospital(self) -> bool:
        return self.course.death_day == self.course.discharge_day

    @property
    def last_day(self) -> int:
        """The last day of the stay that may be recorded: that of discharge, or of an earlier withdrawal."""
        if self.course.withdrawal_day:
            return min(self.course.discharge_day, self.course.withdrawal_day)
        return self.course.discharge_day

    @property
    def decompression_day(self) -> int | None:
        """The day of decompressive surgery, which follows a worsening with the worst swelling."""
        return self.worsening_day if self.swelling == 3 else None

    @property
    def is_conscious_at_discharge(self) -> bool:
        return self.course.gose["month3"] > 2

    def on(self, day: int) -> str:
        """Return the day's date at the site, as it is typed."""
        return str(self._date(day))

    def at(self, days: float) -> str:
        """Return the instant so many days after randomization, or the end of the last day if earlier."""
        instant = self.randomized_at + timedelta(minutes=round(days * 1440))
        end_of_stay = datetime.combine(self._date(self.last_day), time(23, 59), self.zone)
        return min(instant, end_of_stay).isoformat()

    def after_admission(self, minutes: int) -> str:
        return (self.patient.admitted_at + timedelta(minutes=minutes)).isoformat()

    def _date(self, day: int) -> date:
        return self.randomized_at.astimezone(self.zone).date() + timedelta(day)


def invent_case(
    random: Random,
    patient: Patient,
    course: Course,
    randomized_at: datetime,
    *,
    zone: tzinfo,
    country: str,
    dives: bool,
    staff_names: Mapping[str, str] | None = None,
) -> Case:
    dies_early = course.death_day is not None and course.death_day < 14
    swelling = random.choice((0, 0, 1, 1, 2))
    if patient.marshall > 2:
        swelling += 1
    if dies_early:
        swelling += 1
    swelling = min(3, swelling)
    worsens = random.random() < WORSENING_SHARES[swelling] and course.discharge_day > 0
    ais = _injury_grades(random, patient)
    weight = random.triangular(55, 115, 80)
    if patient.sex != "male":
        weight *= 0.85
    return Case(
        patient,
        course,
        randomized_at,
        zone,
        in_us=country == "US",
        dives=dives,
        weight=round(weight),
        ais=ais,
        has_drain=random.random() < 0.92,
        has_probe=random.random() < 0.6,
        swelling=swelling,
        worsening_day=random.randrange(min(STUDY_DAYS, course.discharge_day)) if worsens else None,
        prophylaxis_days=random.choices((PROPHYLAXIS_DAYS, 4, 0), (92, 5, 3))[0],
        staff_names=staff_names or {},
    )


def _injury_grades(random: Random, patient: Patient) -> dict[str, int]:
    def grade(share_injured: float, grades: tuple[int, ...]) -> int:
        if random.random() < share_injured:
            return random.choice(grades)
        return 0

    is_head_critical = patient.marshall > 3 or patient.gcs < 5
    return {
        "head": grade(1, (5,) if is_head_critical else (4, 4, 5)),
        "face": grade(0.35, (1, 2, 2, 3)),
        "chest": grade(0.8 if patient.hypoxia else 0.35, (2, 3, 3, 4)),
        "abdomen": grade(0.6 if patient.hypotension else 0.12, (2, 2, 3, 4)),
        "extremity": grade(0.4, (2, 2, 3)),
        "external": grade(0.7, (1, 1, 1, 2)),
    }
