"""The facts of one hospital stay that several forms must agree on."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from random import Random

from demo.patients import Course, Patient

STUDY_DAYS = 5
PROPHYLAXIS_DAYS = 7


@dataclass(frozen=True)
class Case:
    """Days count from randomization."""

    patient: Patient
    course: Course
    randomized_at: datetime
    zone: tzinfo
    in_us: bool
    dives: bool
    weight: int
    ais: dict[str, int]
    has_drain: bool
    has_probe: bool
    # How hard ICP is to control, from 0 to 3.
    swelling: int
    worsening_day: int | None
    # The days of seizure prophylaxis that the team gives, if the stay lasts that long.
    prophylaxis_days: int
    # The names of the site's staff, by role.
    staff_names: Mapping[str, str]

    @property
    def dies_in_hospital(self) -> bool:
        return self.course.death_day == self.course.discharge_day

    @property
    def last_day(self) -> int:
        """Of the stay, as far as it may be recorded."""
        return min(self.course.discharge_day, self.course.withdrawal_day or self.course.discharge_day)

    @property
    def decompression_day(self) -> int | None:
        return self.worsening_day if self.swelling == 3 else None

    @property
    def is_conscious_at_discharge(self) -> bool:
        return self.course.gose["month3"] > 2

    def on(self, day: int) -> str:
        return str(self._date(day))

    def at(self, days: float) -> str:
        """No later than the end of the stay's last date."""
        end = datetime.combine(self._date(self.last_day), time(23, 59), self.zone)
        return min(self.randomized_at + timedelta(minutes=round(days * 1440)), end).isoformat()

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
    swelling = min(3, random.choice((0, 0, 1, 1, 2)) + (patient.marshall > 2) + dies_early)
    worsens = random.random() < (0.05, 0.1, 0.25, 0.7)[swelling] and course.discharge_day > 0
    ais = {
        region: random.choice(grades) if random.random() < share else 0
        for region, share, grades in (
            ("head", 1, (5,) if patient.marshall > 3 or patient.gcs < 5 else (4, 4, 5)),
            ("face", 0.35, (1, 2, 2, 3)),
            ("chest", 0.8 if patient.hypoxia else 0.35, (2, 3, 3, 4)),
            ("abdomen", 0.6 if patient.hypotension else 0.12, (2, 2, 3, 4)),
            ("extremity", 0.4, (2, 2, 3)),
            ("external", 0.7, (1, 1, 1, 2)),
        )
    }
    return Case(
        patient,
        course,
        randomized_at,
        zone,
        in_us=country == "US",
        dives=dives,
        weight=round(random.triangular(55, 115, 80) * (1 if patient.sex == "male" else 0.85)),
        ais=ais,
        has_drain=random.random() < 0.92,
        has_probe=random.random() < 0.6,
        swelling=swelling,
        worsening_day=random.randrange(min(STUDY_DAYS, course.discharge_day)) if worsens else None,
        prophylaxis_days=random.choices((PROPHYLAXIS_DAYS, 4, 0), (92, 5, 3))[0],
        staff_names=staff_names or {},
    )
