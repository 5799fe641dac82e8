"""The five days of treatment: sessions on the real schedule, hourly readings and pulmonary assessments."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from random import Random

from demo.answers import Answers, treatment
from demo.answers.case import STUDY_DAYS, Case
from demo.answers.stay import EntryStep
from hobit.trial.study.schema import Arm, Treatment
from treatment.schedule import plan_sessions

DAY = timedelta(days=1)
HOUR = timedelta(hours=1)
MINUTE = timedelta(minutes=1)
# Of the subjects whose lungs fail early, those in whom they fail again.
RELAPSE_SHARE = 0.4
# The share of subjects whose treatment is stopped by someone's decision.
STOPPED_SHARE = 0.07


class Bedside:
    """One subject's treatment, up to `until`. `steps` gives the forms that record it."""

    def __init__(self, random: Random, case: Case, arm: Arm, rule: Treatment, until: datetime) -> None:
        self.random = random
        self.case = case
        self.arm = arm
        self.rule = rule
        self.until = until
        self.end = min(datetime.fromisoformat(case.at(STUDY_DAYS + 1)), until)
        self.first_hour = case.randomized_at.astimezone(case.zone).replace(minute=0, second=0).astimezone(UTC)
        # The days on which the subject needs too much oxygen to be treated.
        self.sick_days = [random.randint(1, 4)] if random.random() < 0.15 else []
        # When and why treatment stops early, if it does.
        self.stop: tuple[datetime, str] | None = None
        if case.last_day > STUDY_DAYS:
            self._invent_a_stop()
        # ICP, mean arterial pressure and brain oxygen, for each hour from `first_hour`.
        self.icp = self._random_walk(mean=9 + 3.5 * case.swelling, step=2.2)
        self.pressure = self._random_walk(mean=90, step=3.5)
        self.oxygen = self._random_walk(mean=31 - 3 * case.swelling, step=2.5)
        # When each session that was given began, by its number.
        self.given: dict[int, datetime] = {}

    def _invent_a_stop(self) -> None:
        # A generator of its own leaves the answers of subjects with no stop as they would be without it.
        chance = Random(f"{self.case.patient.glucose} {self.case.patient.hemoglobin}")
        if self.sick_days in ([1], [2]) and chance.random() < RELAPSE_SHARE:
            relapse_day = self.sick_days[0] + 2
            self.sick_days.append(relapse_day)
            self.stop = (self._lung_check(relapse_day), "lungs")
        elif self.arm.has_sessions and chance.random() < STOPPED_SHARE:
            self.stop = (self.first_hour + chance.randint(30, 90) * HOUR, chance.choice(("team", "family")))

    def steps(self) -> Iterator[EntryStep]:
        # Sessions come first, because the hourly readings depend on when they were given.
        if self.arm.has_sessions:
            yield from self._sessions()
        for day in range(STUDY_DAYS):
            yield from self._daily_forms(day)
        if self.stop and self.stop[0] <= self.end:
            yield self._ending(*self.stop)

    def _ending(self, at: datetime, reason: str) -> EntryStep:
        answers: Answers = {"treatment_end_reason": reason, "treatment_ended_at": at.isoformat()}
        return self._step(at, "treatment", "treatment_end", answers)

    def _daily_forms(self, day: int) -> Iterator[EntryStep]:
        day_start = self.first_hour + day * DAY
        day_end = day_start + DAY
        hours = [day_start + number * HOUR for number in range(24)]
        readings = {
            hour: self._reading(hour) for hour in hours if self.case.randomized_at <= hour <= self.end
        }
        if not readings:
            return
        visit = f"day{day + 1}"
        hourly = treatment.hourly(readings, self.case.has_drain)
        # The form of a day that is not over stays a draft.
        yield self._step(min(day_end, self.until), visit, "hourly", hourly, submit=day_end <= self.until)
        checked_at = min(self._lung_check(day), max(readings))
        lungs = treatment.lungs(self.random, checked_at, self._fio2_needed(checked_at))
        yield self._step(checked_at, visit, "lungs", lungs)

    def _sessions(self) -> Iterator[EntryStep]:
        length = treatment.session_length(self.arm)
        for number in range(1, self.rule.sessions + 1):
            is_first = number == 1
            began = self._first_start() if is_first else self._later_start(number)
            is_stopped = self.stop is not None and began >= self.stop[0]
            if is_stopped or began + length > self.end:
                return
            skip_reason = "" if is_first else self._skip_reason(began)
            if skip_reason:
                skipped = treatment.skipped_session(number, skip_reason, began)
                yield self._step(began, "treatment", "session", skipped)
            else:
                self.given[number] = began
                yield self._step(began + length, "treatment", "session", self._session(number, began))
        ended_at = self.given[1] + self.rule.days * DAY
        if ended_at <= self.end and self.stop is None:
            yield self._ending(ended_at, "completed")

    def _first_start(self) -> datetime:
        """Return when the first session begins: in the second half of the time left, or now and then late."""
        patient = self.case.patient
        window_hours = 12 if patient.needs_surgery else 6
        time_left = patient.admitted_at + window_hours * HOUR - self.case.randomized_at
        is_on_time = self.random.random() > 0.06
        share_used = self.random.uniform(0.5, 1) if is_on_time else 1.3
        began = self.case.randomized_at + time_left * share_used
        return began.replace(second=0, microsecond=0)

    def _later_start(self, number: int) -> datetime:
        window = plan_sessions(self.rule, self.given, self.case.zone)[number]
        is_on_time = self.random.random() > 0.02
        minutes_late = self.random.triangular(-50, 90, 0) if is_on_time else self.random.uniform(125, 170)
        return max(window.opens, window.planned + timedelta(minutes=round(minutes_late)))

    def _session(self, number: int, began: datetime) -> Answers:
        answers = treatment.session(self.arm, number, began)
        if self.arm.pressure_ata:
            index = self._hour_index(began)
            answers |= treatment.in_the_chamber(
                self.random, self.arm, self.icp[index], self.pressure[index], self.case.has_probe
            )
        return answers

    def _skip_reason(self, at: datetime) -> str:
        """Return why a session at this time is not given, or an empty string if it is given."""
        if self._fio2_needed(at) > 50:
            return "lungs"
        if self.arm.pressure_ata and self.icp[self._hour_index(at)] > 22:
            return "unstable"
        if self.random.random() < 0.04:
            return self.random.choice(("procedure", "chamber"))
        return ""

    def _reading(self, hour: datetime) -> dict[str, str]:
        minutes_since_starts = [(hour - began) / MINUTE for began in self.given.values()]
        dive_end = self.arm.dive_minutes + self.arm.ramp_minutes
        nbh_end = dive_end + self.arm.nbh_minutes
        is_in_chamber = any(0 <= minutes < dive_end for minutes in minutes_since_starts)
        # In the chamber the readings go on the session's form. Otherwise a gap is a trip to the scanner.
        if is_in_chamber or self.random.random() < 0.03:
            return {}
        # NBH is normobaric hyperoxia: pure oxygen outside the chamber.
        is_on_nbh = any(dive_end <= minutes < nbh_end for minutes in minutes_since_starts)
        index = self._hour_index(hour)
        reading = {
            "icp": f"{max(1, self.icp[index]):.0f}",
            "map": f"{self.pressure[index]:.0f}",
            "fio2": "100" if is_on_nbh else str(self._fio2_needed(hour) + 5),
            "oxygen_mode": "ventilator",
        }
        if self.case.has_probe:
            brain_oxygen = max(3, self.oxygen[index])
            if is_on_nbh:
                brain_oxygen *= 2.4
            reading["pbto2"] = f"{brain_oxygen:.0f}"
        return reading

    def _lung_check(self, day: int) -> datetime:
        return self.first_hour + day * DAY + 2 * HOUR

    def _fio2_needed(self, at: datetime) -> int:
        is_sick = any(self._lung_check(day) <= at < self._lung_check(day + 1) for day in self.sick_days)
        return 60 if is_sick else 35

    def _hour_index(self, at: datetime) -> int:
        return int((at - self.first_hour) / HOUR)

    def _random_walk(self, mean: float, step: float) -> list[float]:
        """Return an hourly series that wanders and is pulled back to its mean."""
        values = [mean]
        for _ in range((STUDY_DAYS + 2) * 24):
            values.append(mean + 0.8 * (values[-1] - mean) + self.random.gauss(0, step))
        return values

    def _step(self, at: datetime, visit: str, form: str, answers: Answers, submit: bool = True) -> EntryStep:
        day = (at - self.case.randomized_at) / DAY
        return EntryStep(day, visit, form, answers, submit=submit)
