"""Acts out one subject's time in the trial, through the actions that the pages use."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from random import Random
from uuid import UUID, uuid4

from crfs.actions import Entry, EntryRefused, save_record
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.entry.review import review
from crfs.models import Record
from demo.answers import Answers, follow_up, screening, slips
from demo.answers.bedside import Bedside
from demo.answers.case import invent_case
from demo.answers.stay import steps_of
from demo.patients import Course, invent_course, invent_patient
from demo.staff import Staff, Team
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER, acting
from hobit.trial.study import current_study
from randomization.actions.assignment import randomize
from randomization.actions.envelopes import record_envelope
from randomization.actions.screening import current_failure, screen_patient, settle_screening
from randomization.eligibility import assess, screening_sheet

# The share of recent forms that nobody has got round to.
BACKLOG = 0.25
BACKLOG_DAYS = 21


def fail_screening(random: Random, team: Team, at: datetime) -> None:
    facts = screening.ineligible(random, screening.eligibility(random, invent_patient(random, at), at), at)
    with clock.pretend(at):
        patient = screen_patient(
            site=team.site, request_key=uuid4(), entry=Entry(facts), by=team.members[Role.COORDINATOR]
        )
    if current_failure(patient):
        return
    # No representative was reached, so the patient is pending until the worker finds the window closed.
    deadline = assess(screening_sheet(Casebook(patient))).treatment_deadline
    if deadline and (noticed_at := deadline + timedelta(minutes=3)) < clock.now():
        with clock.pretend(noticed_at):
            settle_screening(subject=patient, by=WORKER)


class History:
    has_backlog = True

    def __init__(
        self,
        random: Random,
        staff: Staff,
        team: Team,
        screened_at: datetime,
        until: datetime,
        survives: bool = False,
        course: Course | None = None,
        loses_the_answer: bool = False,
    ) -> None:
        """Screens and randomizes. Nothing is entered that would be entered after `until`."""
        self.random, self.staff, self.team, self.until = random, staff, team, until
        self.patient, coordinator = invent_patient(random, screened_at), team.members[Role.COORDINATOR]
        facts = Entry(screening.eligibility(random, self.patient, screened_at))
        with clock.pretend(screened_at):
            self.subject = screen_patient(site=team.site, request_key=uuid4(), entry=facts, by=coordinator)
        self.randomized_at = screened_at + timedelta(minutes=random.randint(2, 15))
        with clock.pretend(self.randomized_at):
            self.assignment = randomize(
                subject=self.subject, revision=1, is_shown=not loses_the_answer, by=coordinator
            )
        if loses_the_answer:
            self._open_an_envelope()
        self.day_zero = team.site.date_of(self.randomized_at)
        arm = current_study().arm(self.assignment.arm)
        self.course = course or invent_course(random, self.patient, arm.dose or 0)
        while survives and self.course.last_day is not None:
            self.course = invent_course(random, self.patient, arm.dose or 0)
        self.case = invent_case(
            random,
            self.patient,
            self.course,
            self.randomized_at,
            zone=team.site.zone,
            country=team.site.country,
            dives=arm.pressure_ata is not None,
            staff_names=team.names,
        )

    def _open_an_envelope(self) -> None:
        envelope = self.team.site.envelopes.filter(assignment=None).earliest("number")
        self.randomized_at += timedelta(minutes=2)
        with clock.pretend(self.randomized_at + timedelta(minutes=10)):
            self.assignment = record_envelope(
                subject=self.subject,
                number=envelope.number,
                code=envelope.code,
                opened_at=self.randomized_at,
                confirmed=True,
                by=self.team.members[Role.COORDINATOR],
            )

    def act_out(self) -> None:
        # Most entries are the coordinator's, and this spares each from saying so to the database.
        with acting(self.team.members[Role.COORDINATOR]):
            self._treatment()
            self._hospital_stay()
            self._follow_up()

    def enter(
        self, day: float, visit: str, form: str, answers: Answers, role: Role = Role.COORDINATOR
    ) -> Record | None:
        """A form that repeats gets a new record. None if nobody has entered it yet."""
        at = self.randomized_at + timedelta(days=day, hours=self.random.uniform(0, 8))
        is_recent = self.has_backlog and self.until - at < timedelta(BACKLOG_DAYS)
        if at > self.until or (is_recent and self.random.random() < BACKLOG):
            return None
        entry = Entry(answers, submit=not (is_recent and self.random.random() < BACKLOG / 2))
        by = self.team.members.get(role) or self.staff.central[role]
        return self._save(at, visit, form, self._new_instance(form), entry, by)

    def report(
        self, day: float, visit: str, form: str, answers: Answers, role: Role = Role.COORDINATOR
    ) -> None:
        """Submitted at once, in place of whatever the form holds. A form that repeats gets a new record."""
        instance = self._new_instance(form)
        stored = Casebook(self.subject).records(visit, form) if instance == 1 else []
        entry = Entry(answers, stored[0].revision if stored else 0)
        at = self.randomized_at + timedelta(day)
        self._save(at, visit, form, instance, entry, self.team.members[role], "News" if stored else "")

    def amend(self, record: Record, day: float, answers: Answers, reason: str) -> None:
        at = max(self.randomized_at + timedelta(days=day), record.saved_at + timedelta(hours=1))
        if at <= self.until:
            entry = Entry(answers, record.revision)
            self._save(at, record.visit, record.form, record.instance, entry, record.saved_by, reason)

    @cached_property
    def _catalogue(self) -> Catalog:
        return installed_forms()

    def _new_instance(self, form: str) -> int | UUID:
        return uuid4() if self._catalogue.current(form).repeats else 1

    def _save(
        self,
        at: datetime,
        visit: str,
        form: str,
        instance: int | UUID,
        entry: Entry,
        by: User,
        reason: str = "",
    ) -> Record:
        save = partial(
            save_record, subject=self.subject, visit=visit, form=form, instance=instance, reason=reason, by=by
        )
        with clock.pretend(at):
            try:
                return save(entry=entry)
            except EntryRefused:
                # As on the page: failed checks are dealt with once they show. Anything else is refused again.
                found = review(
                    Casebook(self.subject), visit, self._catalogue.current(form), entry.typed
                ).findings
                return save(entry=replace(entry, typed={**entry.typed, **slips.settle(self.random, found)}))

    def _treatment(self) -> None:
        """Entered at the bedside, so with no backlog."""
        study, by = current_study(), self.team.members[Role.COORDINATOR]
        if study.treatment is None:
            return
        bedside = Bedside(self.random, self.case, study.arm(self.assignment.arm), study.treatment, self.until)
        for step in sorted(bedside.steps(), key=lambda each: each.day):
            at, entry = self.randomized_at + timedelta(days=step.day), Entry(step.answers, submit=step.submit)
            self._save(at, step.visit, step.form, self._new_instance(step.form), entry, by)

    def _hospital_stay(self) -> None:
        for step in steps_of(self.random, self.case):
            if not (slipped := slips.slip(self.random, step)):
                continue
            record = self.enter(slipped.day, slipped.visit, slipped.form, slipped.answers, slipped.role)
            if record and (change := slipped.amendment):
                self.amend(record, change.day, change.answers, change.reason)

    def _follow_up(self) -> None:
        random, course = self.random, self.course
        last_day, contact_day = course.last_day, 30 + random.randint(0, 5)
        if last_day is None or last_day >= (30 if course.withdrawal_day is None else contact_day):
            self.enter(
                contact_day + 1,
                "day30",
                "vital_status",
                follow_up.vital_status(course, self.day_zero, contact_day),
            )
        for visit, target in (("month3", 91), ("month6", 182)):
            day = target + random.randint(-4, 10)
            if last_day is None or last_day > day:
                category = None if course.is_lost and visit == "month6" else course.gose[visit]
                if category is None:
                    attempt = follow_up.failed_attempt(self.day_zero + timedelta(day - 7))
                    self.enter(day - 6, "contacts", "contact_attempt", attempt, Role.ASSESSOR)
                interview = follow_up.interview(category, self.day_zero + timedelta(day))
                self.enter(day + 1, visit, "gose", interview, Role.ASSESSOR)
                contact_day = day if category else contact_day
        ending = follow_up.end_of_study(random, course, self.day_zero, self.day_zero + timedelta(contact_day))
        self.enter(195 if last_day is None else last_day + 2, "end", "end_of_study", ending)
