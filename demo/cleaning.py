"""Acts out the monitoring and cleaning so far, and leaves some of each kind of work waiting."""

from contextlib import suppress
from datetime import datetime, timedelta
from random import Random
from typing import NamedTuple
from uuid import uuid4

from adverse_events.unreported import DEATH
from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_data
from crfs.casebooks.catalog import installed_forms
from crfs.models import Dcr
from crfs.selectors.records import end_of_study_records, signable_by, submitted_records
from demo.staff import Staff, Team
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.errors import Refused
from hobit.trial.models import Subject
from monitoring.actions.deviations import classify_deviation
from monitoring.actions.visits import log_visit
from monitoring.models import Deviation, SiteVisit
from monitoring.selectors.deviations import unclassified
from monitoring.selectors.verification import first_subjects, pending_verification
from monitoring.tasks import run_due_checks


class Question(NamedTuple):
    """A DCR that the monitor raises by hand."""

    days_ago: int
    form: str
    # Empty for a question about the whole form.
    field: str
    text: str
    # Empty if the site has not answered yet.
    answer: str = ""


QUESTIONS = [
    Question(
        35,
        "demographics",
        "education_years",
        "The admission note gives a different number of years. Please check.",
    ),
    Question(
        12,
        "vital_signs",
        "vital_pulse",
        "The flow sheet shows another pulse at this time. Which is right?",
        answer="The monitor's printout confirms this value.",
    ),
    Question(9, "gose", "gose_date", "The call log has the interview a day later. Please check the date."),
    Question(2, "central_ct", "", "Please confirm that this read is of the first scan."),
]
MAJOR_KINDS = ("ineligible", "wrong_dose", "wrong_treatment")
MAJOR_REASON = "It bears on the subject's safety or on the analysis."


class Cleaning:
    """The work of the data manager and the monitor: DCRs, deviations, site visits, signatures and a lock."""

    def __init__(self, random: Random, staff: Staff, password: str, now: datetime) -> None:
        self.random = random
        self.staff = staff
        self.password = password
        self.now = now
        self.manager = staff.central[Role.DATA_MANAGER]
        self.monitor = staff.central[Role.MONITOR]
        self.teams = {team.site: team for team in staff.teams}

    def act_out(self) -> None:
        run_due_checks()
        self._work_through_dcrs()
        self._ask_questions()
        self._classify_deviations()
        for grant in self.monitor.current_grants:
            if grant.site:
                self._visit_site(self.teams[grant.site])
        self._sign_and_lock(self.staff.teams[0])

    def _owner(self, dcr: Dcr) -> User:
        """Return the person who enters the form that the DCR is about, and so answers it."""
        form_owner = installed_forms().current(dcr.form).owner
        if form_owner == "site":
            return self.teams[dcr.subject.site].members[Role.COORDINATOR]
        if form_owner == "assessor":
            return self.teams[dcr.subject.site].members[Role.ASSESSOR]
        return self.staff.central[Role.CT_READER]

    def _work_through_dcrs(self) -> None:
        proposed = Dcr.objects.filter(status=Dcr.Status.PROPOSED)
        for dcr in proposed.select_related("subject__site").order_by("pk"):
            steps = [
                ("issue", "", self.manager),
                ("answer", "Checked against the chart: it is as entered.", self._owner(dcr)),
                ("close", "", self.manager),
            ]
            steps_taken = self.random.choice((0, 0, 1, 1, 2, 3))
            for step, text, by in steps[:steps_taken]:
                move_dcrs(dcrs=[dcr], step=step, text=text, by=by)

    def _ask_questions(self) -> None:
        first_site = self.staff.teams[0].site
        records = submitted_records().filter(subject__site=first_site).select_related("subject__site")
        for question in QUESTIONS:
            at = self.now - timedelta(question.days_ago)
            record = records.filter(form=question.form, saved_at__lt=at).order_by("saved_at").last()
            if record is None:
                continue
            with clock.pretend(at):
                dcr = raise_dcr(
                    subject=record.subject,
                    visit=record.visit,
                    form=question.form,
                    instance=1,
                    key=question.field,
                    text=question.text,
                    request_key=uuid4(),
                    by=self.monitor,
                )
            if question.answer:
                move_dcrs(dcrs=[dcr], step="answer", text=question.answer, by=self._owner(dcr))

    def _classify_deviations(self) -> None:
        deviations = list(unclassified().select_related("subject__site").order_by("pk"))
        # The last that reveals the arm and the last that does not are left, so that both roles have work.
        left_waiting = {deviation.reveals_arm: deviation for deviation in deviations}.values()
        for deviation in deviations:
            if self.random.random() < 0.75 and deviation not in left_waiting:
                self._classify(deviation)

    def _classify(self, deviation: Deviation) -> None:
        role = Role.MEDICAL_MONITOR if deviation.reveals_arm else Role.PROJECT_MANAGER
        by = self.staff.central[role]
        if deviation.kind in MAJOR_KINDS or self.random.random() < 0.08:
            classify_deviation(deviation=deviation, grade=Deviation.Grade.MAJOR, reason=MAJOR_REASON, by=by)
        else:
            classify_deviation(deviation=deviation, grade=Deviation.Grade.MINOR, reason="", by=by)

    def _visit_site(self, team: Team) -> None:
        """Visit soon after the first subject and then twice a year, and verify what was saved by then."""
        first_subject = first_subjects().filter(site=team.site).first()
        if first_subject is None or first_subject.enrolled_at is None:
            return
        at = first_subject.enrolled_at + timedelta(days=self.random.randint(14, 28))
        kind = SiteVisit.Kind.FIRST
        tasks = pending_verification(Subject.objects.filter(site=team.site).exclude(enrolled_at=None))
        while at < self.now - timedelta(days=40):
            with clock.pretend(at):
                notes = "Consent forms and source documents reviewed with the coordinator."
                log_visit(
                    site=team.site, kind=kind, visited_on=team.site.date_of(at), notes=notes, by=self.monitor
                )
                for task in tasks:
                    if task.record.saved_at < at:
                        verify_record(record=task.record, keys=task.keys, by=self.monitor)
            tasks = [task for task in tasks if task.record.saved_at >= at]
            at += timedelta(days=self.random.randint(170, 190))
            kind = SiteVisit.Kind.ROUTINE

    def _sign_and_lock(self, team: Team) -> None:
        """Sign the first two casebooks that ended, and lock the first if it can be locked."""
        ended = (
            end_of_study_records()
            .filter(subject__site=team.site)
            .select_related("subject__site")
            .order_by("saved_at")
        )
        # The latest is always left for the investigator to sign.
        all_but_latest = list(ended)[:-1]
        for position, ending in enumerate(all_but_latest[:2]):
            self._sign_casebook(ending.subject, team.members[Role.INVESTIGATOR])
            self._sign_casebook(ending.subject, team.members[Role.ASSESSOR])
            if position == 0:
                self._lock_if_possible(ending.subject)

    def _sign_casebook(self, subject: Subject, by: User) -> None:
        records = list(signable_by(by, installed_forms()).filter(subject=subject))
        if records:
            sign(
                records=records,
                as_casebook=True,
                signing=uuid4(),
                username=by.username,
                password=self.password,
                by=by,
            )

    def _lock_if_possible(self, subject: Subject) -> None:
        has_unreported_death = subject.prompts.filter(key=DEATH, cleared_at=None).exists()
        if not has_unreported_death:
            with suppress(Refused):
                lock_data(subject=subject, by=self.manager)
