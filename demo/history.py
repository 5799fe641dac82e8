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
from demo.answers import Answers, entry_errors, follow_up, screening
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
from randomization.actions.screening import current_failure, screen_patient, sync_screen_failure_log
from randomization.eligibility import assess, screening_sheet
from randomization.models import Assignment

# The share of recent forms that nobody has entered yet, and how long a form counts as recent.
BACKLOG = 0.25
BACKLOG_DAYS = 21
# A harm is planted in this arm, for the board to find.
HARMFUL_ARM = "2.5 ATA"
SPARED_ONE_IN = 4


def fail_screening(random: Random, team: Team, at: datetime) -> None:
    """Screen a patient who does not enter the trial."""
    eligible_answers = screening.eligibility(random, invent_patient(random, at), at)
    entry = Entry(screening.ineligible(random, eligible_answers, at))
    with clock.pretend(at):
        patient = screen_patient(
            site=team.site, request_key=uuid4(), entry=entry, by=team.members[Role.COORDINATOR]
        )
    if current_failure(patient):
        return
    # No representative was reached, so the patient is pending until the worker finds the window closed.
    deadline = assess(screening_sheet(Casebook(patient))).treatment_deadline
    if deadline is None:
        return
    noticed_at = deadline + timedelta(minutes=3)
    if noticed_at < clock.now():
        with clock.pretend(noticed_at):
            sync_screen_failure_log(subject=patient, by=WORKER)


class History:
    """One subject's time in the trial. Creating it screens and randomizes, and `act_out` enters the forms.

    Every `day` counts from randomization.
    """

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
        falls_back_to_envelope: bool = False,
    ) -> None:
        """Nothing is entered after `until`. With `survives`, the subject neither dies nor withdraws."""
        self.random = random
        self.staff = staff
        self.team = team
        self.until = until
        coordinator = team.members[Role.COORDINATOR]
        self.patient = invent_patient(random, screened_at)
        entry = Entry(screening.eligibility(random, self.patient, screened_at))
        with clock.pretend(screened_at):
            self.subject = screen_patient(site=team.site, request_key=uuid4(), entry=entry, by=coordinator)
        self.randomized_at = screened_at + timedelta(minutes=random.randint(2, 15))
        with clock.pretend(self.randomized_at):
            self.assignment = randomize(
                subject=self.subject, revision=1, is_shown=not falls_back_to_envelope, by=coordinator
            )
        if falls_back_to_envelope:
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
        if arm.name == HARMFUL_ARM:
            number_in_arm = Assignment.objects.filter(arm=self.assignment.arm).count()
            self.case = replace(self.case, is_harmed=number_in_arm % SPARED_ONE_IN != 0)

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
        # Most entries are the coordinator's. Naming the actor once here saves a query for each of them.
        with acting(self.team.members[Role.COORDINATOR]):
            self._treatment()
            self._hospital_stay()
            self._follow_up()

    def enter(
        self, day: float, visit: str, form: str, answers: Answers, role: Role = Role.COORDINATOR
    ) -> Record | None:
        """Enter a form as a busy site would: some hours late and, if it is recent, perhaps as a draft.

        Returns None if nobody has entered it yet. A form that repeats gets a new record.
        """
        at = self.randomized_at + timedelta(days=day, hours=self.random.uniform(0, 8))
        if at > self.until:
            return None
        is_recent = self.has_backlog and self.until - at < timedelta(BACKLOG_DAYS)
        if is_recent and self.random.random() < BACKLOG:
            return None
        is_draft = is_recent and self.random.random() < BACKLOG / 2
        entry = Entry(answers, submit=not is_draft)
        by = self.team.members.get(role) or self.staff.central[role]
        return self._save(at, visit, form, self._new_instance(form), entry, by)

    def report(
        self, day: float, visit: str, form: str, answers: Answers, role: Role = Role.COORDINATOR
    ) -> None:
        """Submit a form at once, in place of whatever it holds. A form that repeats gets a new record."""
        instance = self._new_instance(form)
        revision = 0
        reason = ""
        stored = Casebook(self.subject).records(visit, form) if instance == 1 else []
        if stored:
            revision = stored[0].revision
            reason = "News"
        at = self.randomized_at + timedelta(day)
        self._save(at, visit, form, instance, Entry(answers, revision), self.team.members[role], reason)

    def amend(self, record: Record, day: float, answers: Answers, reason: str) -> None:
        """Change a saved record, unless that would happen after `until`."""
        at = max(self.randomized_at + timedelta(days=day), record.saved_at + timedelta(hours=1))
        if at <= self.until:
            entry = Entry(answers, record.revision)
            self._save(at, record.visit, record.form, record.instance, entry, record.saved_by, reason)

    @cached_property
    def _catalog(self) -> Catalog:
        return installed_forms()

    def _new_instance(self, form: str) -> int | UUID:
        return uuid4() if self._catalog.current(form).repeats else 1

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
                definition = self._catalog.current(form)
                findings = review(Casebook(self.subject), visit, definition, entry.typed).findings
                responses = entry_errors.respond_to_checks(self.random, findings)
                return save(entry=replace(entry, typed={**entry.typed, **responses}))

    def _treatment(self) -> None:
        """Enter the treatment forms. That is done at the bedside, so they have no backlog."""
        study = current_study()
        if study.treatment is None:
            return
        by = self.team.members[Role.COORDINATOR]
        bedside = Bedside(self.random, self.case, study.arm(self.assignment.arm), study.treatment, self.until)
        for step in sorted(bedside.steps(), key=lambda step: step.day):
            at = self.randomized_at + timedelta(days=step.day)
            entry = Entry(step.answers, submit=step.submit)
            self._save(at, step.visit, step.form, self._new_instance(step.form), entry, by)

    def _hospital_stay(self) -> None:
        for correct_step in steps_of(self.random, self.case):
            step = entry_errors.as_really_entered(self.random, correct_step)
            if step is None:
                continue
            record = self.enter(step.day, step.visit, step.form, step.answers, step.role)
            amendment = step.amendment
            if record and amendment:
                self.amend(record, amendment.day, amendment.answers, amendment.reason)

    def _follow_up(self) -> None:
        last_day = self.course.last_day
        contact_day = 30 + self.random.randint(0, 5)
        # A death from day 30 on is recorded on this form, but no one is contacted after withdrawing.
        must_reach_day = 30 if self.course.withdrawal_day is None else contact_day
        if last_day is None or last_day >= must_reach_day:
            answers = follow_up.vital_status(self.course, self.day_zero, contact_day)
            self.enter(contact_day + 1, "day30", "vital_status", answers)

        for visit, target_day in (("month3", 91), ("month6", 182)):
            day = target_day + self.random.randint(-4, 10)
            if last_day is not None and last_day <= day:
                continue
            if self.course.is_lost and visit == "month6":
                self._fail_to_reach(visit, day)
            else:
                self._interview(visit, day, self.course.gose[visit])
                contact_day = day

        last_contact = self.day_zero + timedelta(contact_day)
        ending = follow_up.end_of_study(self.random, self.course, self.day_zero, last_contact)
        end_day = 195 if last_day is None else last_day + 2
        self.enter(end_day, "end", "end_of_study", ending)

    def _interview(self, visit: str, day: int, category: int | None) -> None:
        answers = follow_up.interview(category, self.day_zero + timedelta(day))
        self.enter(day + 1, visit, "gose", answers, Role.ASSESSOR)

    def _fail_to_reach(self, visit: str, day: int) -> None:
        attempt = follow_up.failed_attempt(self.day_zero + timedelta(day - 7))
        self.enter(day - 6, "contacts", "contact_attempt", attempt, Role.ASSESSOR)
        self._interview(visit, day, category=None)
