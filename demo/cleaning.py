"""Acts out the monitoring and cleaning so far, and leaves some of each kind of work waiting."""

from contextlib import suppress
from datetime import datetime, timedelta
from random import Random
from uuid import uuid4

from adverse_events.unreported import DEATH
from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_data
from crfs.casebooks.catalog import installed_forms
from crfs.models import Dcr
from crfs.selectors.standing import endings, signable_by, submitted_records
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

# Form, field, question, and the answer if one has come.
QUESTIONS = [
    (
        "demographics",
        "education_years",
        "The admission note gives a different number of years. Please check.",
        "",
    ),
    (
        "vital_signs",
        "vital_pulse",
        "The flow sheet shows another pulse at this time. Which is right?",
        "The monitor's printout confirms this value.",
    ),
    ("gose", "gose_date", "The call log has the interview a day later. Please check the date.", ""),
    ("central_ct", "", "Please confirm that this read is of the first scan.", ""),
]
MAJOR_KINDS = ("ineligible", "wrong_dose", "wrong_treatment")
MAJOR_REASON = "It bears on the subject's safety or on the analysis."


class Cleaning:
    def __init__(self, random: Random, staff: Staff, password: str, now: datetime) -> None:
        self.random, self.staff, self.password, self.now = random, staff, password, now
        self.manager, self.monitor = staff.central[Role.DATA_MANAGER], staff.central[Role.MONITOR]
        self.teams = {team.site: team for team in staff.teams}

    def act_out(self) -> None:
        run_due_checks()
        self._work_through_dcrs()
        self._ask_questions()
        self._classify()
        for grant in self.monitor.current_grants:
            if grant.site:
                self._monitor(self.teams[grant.site])
        self._sign_and_lock(self.staff.teams[0])

    def _owner(self, dcr: Dcr) -> User:
        role = {"site": Role.COORDINATOR, "assessor": Role.ASSESSOR}.get(
            installed_forms().current(dcr.form).owner
        )
        return self.teams[dcr.subject.site].members[role] if role else self.staff.central[Role.CT_READER]

    def _work_through_dcrs(self) -> None:
        proposed = Dcr.objects.filter(status=Dcr.Status.PROPOSED)
        for dcr in proposed.select_related("subject__site").order_by("pk"):
            steps = [
                ("issue", "", self.manager),
                ("answer", "Checked against the chart: it is as entered.", self._owner(dcr)),
                ("close", "", self.manager),
            ]
            for step, text, by in steps[: self.random.choice((0, 0, 1, 1, 2, 3))]:
                move_dcrs(dcrs=[dcr], step=step, text=text, by=by)

    def _ask_questions(self) -> None:
        records = (
            submitted_records().filter(subject__site=self.staff.teams[0].site).select_related("subject__site")
        )
        for age, (form, key, question, answer) in zip((35, 12, 9, 2), QUESTIONS, strict=True):
            at = self.now - timedelta(age)
            if record := records.filter(form=form, saved_at__lt=at).order_by("saved_at").last():
                with clock.pretend(at):
                    place = {"visit": record.visit, "form": form, "key": key}
                    dcr = raise_dcr(
                        subject=record.subject,
                        text=question,
                        request_key=uuid4(),
                        instance=1,
                        by=self.monitor,
                        **place,
                    )
                if answer:
                    move_dcrs(dcrs=[dcr], step="answer", text=answer, by=self._owner(dcr))

    def _classify(self) -> None:
        found = list(unclassified().select_related("subject__site").order_by("pk"))
        left_for_each_role = {each.reveals_arm: each for each in found}.values()
        for deviation in found:
            if self.random.random() < 0.75 and deviation not in left_for_each_role:
                role = Role.MEDICAL_MONITOR if deviation.reveals_arm else Role.PROJECT_MANAGER
                is_major = deviation.kind in MAJOR_KINDS or self.random.random() < 0.08
                grade, reason = (
                    (Deviation.Grade.MAJOR, MAJOR_REASON) if is_major else (Deviation.Grade.MINOR, "")
                )
                classify_deviation(
                    deviation=deviation, grade=grade, reason=reason, by=self.staff.central[role]
                )

    def _monitor(self, team: Team) -> None:
        first = first_subjects().filter(site=team.site).first()
        if first is None or first.enrolled_at is None:
            return
        at, kind = first.enrolled_at + timedelta(days=self.random.randint(14, 28)), SiteVisit.Kind.FIRST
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
            at, kind = at + timedelta(days=self.random.randint(170, 190)), SiteVisit.Kind.ROUTINE

    def _sign_and_lock(self, team: Team) -> None:
        """The first two casebooks that ended, but never the last. The first is locked too, if it can be."""
        ended = endings().filter(subject__site=team.site).select_related("subject__site").order_by("saved_at")
        for position, ending in enumerate(list(ended)[:-1][:2]):
            for by in (team.members[Role.INVESTIGATOR], team.members[Role.ASSESSOR]):
                if records := list(signable_by(by, installed_forms()).filter(subject=ending.subject)):
                    sign(
                        records=records,
                        as_casebook=True,
                        signing=uuid4(),
                        username=by.username,
                        password=self.password,
                        by=by,
                    )
            if position == 0 and not ending.subject.prompts.filter(key=DEATH, cleared_at=None).exists():
                with suppress(Refused):
                    lock_data(subject=ending.subject, by=self.manager)
