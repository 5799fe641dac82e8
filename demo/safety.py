"""Acts out the review of the adverse events so far, and leaves a case waiting at every stage."""

from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from itertools import cycle
from random import Random
from typing import cast
from uuid import uuid4

from adverse_events.actions import clocks, decisions, filing, medical, notices, rulings, site_tasks
from adverse_events.actions.prompts import explain_prompt
from adverse_events.coding.selectors import search_terms
from adverse_events.event_form import RELATED, Ruling
from adverse_events.flags import is_flag
from adverse_events.models import Case, Clock, Filing, Stage
from adverse_events.selectors.cases import open_prompts
from adverse_events.unreported import DEATH, unreported_in
from crfs.actions import Entry, set_removed
from crfs.actions.records import save_record
from crfs.casebooks.casebook import Casebook
from crfs.models import Record
from crfs.status.parts import FollowUp
from demo.answers.late_events import LATE_EVENTS, LateEvent, late_death
from demo.staff import Staff
from hobit import clock
from hobit.accounts.roles import Role
from hobit.trial.models import Subject
from hobit.trial.study import current_study

# The search that finds a term for the site's wording, where that differs.
CODED_AS = {
    "Ventilator-associated pneumonia": "Pneumonia",
    "Refractory intracranial hypertension": "Intracranial hypertension",
}
DECISION_REASON = "The event is known in this population, and its rate gives no cause for concern."


class Safety:
    """The work on adverse events: reporting them late, reviewing them and explaining possible ones."""

    def __init__(self, random: Random, staff: Staff, now: datetime) -> None:
        self.random = random
        self.central = staff.central
        self.now = now
        self.coordinators = {team.site: team.members[Role.COORDINATOR] for team in staff.teams}
        self.investigators = {team.site: team.members[Role.INVESTIGATOR] for team in staff.teams}

    def act_out(self) -> None:
        self._report_deaths()
        for case in Case.objects.select_related("subject__site").order_by("moved_at"):
            self._sign(case)
            self._review(case, case.moved_at, hours_a_step=(3, 25))
        for event, subject in zip(LATE_EVENTS, cycle(self._in_follow_up()), strict=False):
            self._report(event, subject)
        self._follow_up()

    def explain_old_prompts(self) -> None:
        """Explain the possible unreported events of subjects who enrolled over a month ago, except deaths."""
        old = open_prompts().filter(subject__enrolled_at__lt=self.now - timedelta(days=30)).exclude(key=DEATH)
        for prompt in old.select_related("subject__site"):
            if not is_flag(prompt.key):
                reason = "A single reading, which recovered without treatment."
            elif prompt.found_at <= self.now - timedelta(days=2):
                reason = "A planned admission for rehabilitation, which is not an adverse event."
            else:
                # An assessor's recent flag is left waiting for the site.
                continue
            explain_prompt(prompt=prompt, reason=reason, by=self.coordinators[prompt.subject.site])

    def _report_deaths(self) -> None:
        """Report the deaths after discharge. The latest is left to show as a possible unreported event."""
        deaths = []
        for subject in Subject.objects.exclude(enrolled_at=None).select_related("site"):
            casebook = Casebook(subject)
            if casebook.died_on and DEATH in unreported_in(casebook):
                deaths.append((casebook.died_on, casebook.subject))
        deaths.sort(key=lambda death: death[0])
        for died_on, subject in deaths[:-1]:
            at = datetime.combine(died_on, time(9), subject.site.zone)
            # A death in the unit has its own report, which may be in the backlog.
            if subject.enrolled_at and subject.enrolled_at + timedelta(14) < at < self.now - timedelta(1):
                with clock.pretend(at + timedelta(hours=20)):
                    self._save(subject, Entry(late_death(at)))

    def _save(self, subject: Subject, entry: Entry) -> Record:
        by = self.coordinators[subject.site]
        return save_record(
            subject=subject, visit="logs", form="adverse_event", instance=uuid4(), entry=entry, by=by
        )

    def _in_follow_up(self) -> list[Subject]:
        """Return the subjects of a hyperbaric arm who are in follow-up, those of the logins' site first."""
        subjects = []
        recent = Subject.objects.filter(
            enrolled_at__range=(self.now - timedelta(175), self.now - timedelta(20))
        )
        for subject in recent.select_related("site", "assignment").order_by("site__number", "-enrolled_at"):
            follow_up = Casebook(subject).status.follow_up
            is_followed = follow_up is not None and follow_up.state is FollowUp.ACTIVE
            if is_followed and current_study().arm(subject.assignment.arm).pressure_ata:
                subjects.append(subject)
        return subjects

    def _report(self, event: LateEvent, subject: Subject) -> None:
        at = self.now - timedelta(hours=event.hours_ago)
        by = self.coordinators[subject.site]
        entry = Entry(event.answers(at), submit=event.waits_at != Stage.DRAFT)
        with clock.pretend(at):
            record = self._save(subject, entry)
            if event.waits_at == Stage.WITHDRAWN:
                set_removed(record=record, removed=True, reason="Entered for the wrong subject.", by=by)
        case = Case.objects.get(record=record)
        self._sign(case)
        self._review(case, at, hours_a_step=(2, 4), event=event)

    def _sign(self, case: Case) -> None:
        """Have the investigator sign the causality a day or two after the report, if that time has come."""
        deadline = clocks.running(case, Clock.Kind.CAUSALITY)
        if deadline is None:
            return
        at = deadline.started_at + timedelta(hours=self.random.uniform(24, 48))
        if at < self.now:
            with clock.pretend(at):
                by = self.investigators[case.subject.site]
                site_tasks.record_causality_signature(case=case, revision=case.record.revision, by=by)

    def _follow_up(self) -> None:
        """Answer each request for follow-up the day before it is due, until the one that is running now."""
        overdue = Clock.objects.filter(kind=Clock.Kind.FOLLOW_UP, stopped_at=None, due_at__lt=self.now)
        while deadline := overdue.select_related("case__subject__site").first():
            case = cast(Case, deadline.case)
            with clock.pretend(deadline.due_at - timedelta(days=1)):
                by = self.coordinators[case.subject.site]
                site_tasks.confirm_unchanged(case=case, deadline=deadline.pk, by=by)

    def _review(
        self, case: Case, at: datetime, hours_a_step: tuple[int, int], event: LateEvent | None = None
    ) -> None:
        """Take the case through its review from `at`, until now or the stage at which it is to wait."""
        waits_at = event.waits_at if event else None
        while waits_at not in (case.stage, case.filing):
            at += timedelta(hours=self.random.uniform(*hours_a_step))
            if at > self.now:
                return
            step = self._next_step(case, waits_at)
            if step is None:
                return
            with clock.pretend(at):
                step()
            case.refresh_from_db()

    def _next_step(self, case: Case, waits_at: Stage | Filing | None) -> Callable[[], None] | None:
        """Return the action that moves the case on, ready to call, or None if there is nothing to do."""
        values = case.record.values
        monitor = self.central[Role.MEDICAL_MONITOR]

        def step(action: Callable[..., None], **details: object) -> Callable[[], None]:
            return partial(action, case=case, token=case.token, **details)

        if case.filing == Filing.EXPOSURE:
            return step(filing.confirm_exposure, was_exposed=True, by=monitor)
        wording = values["ae_term"]
        term = search_terms(CODED_AS.get(wording, wording))[0].key
        # The safety monitors agree with the site, except in the case that is to wait for an arbiter.
        is_related = values.get("ae_relation") in RELATED
        if waits_at == Stage.ARBITRATION:
            is_related = not is_related
        ruling = Ruling(serious=True, unexpected=values.get("ae_expected") == "0", related=is_related)
        match case.stage:
            case Stage.CODING:
                return step(medical.code_event, term=term, by=monitor)
            case Stage.MEDICAL_REVIEW if waits_at == Stage.QUERIED:
                return step(
                    medical.query_site, text="Please add what the cultures and imaging showed.", by=monitor
                )
            case Stage.MEDICAL_REVIEW:
                return step(medical.forward_case, term=term, narrative=values["ae_narrative"], by=monitor)
            case Stage.SAFETY_REVIEW:
                return step(rulings.rule, ruling=ruling, by=case.reviewer)
            case Stage.EXECUTIVE:
                return step(
                    decisions.decide,
                    decision="continue",
                    text=DECISION_REASON,
                    with_liaison=True,
                    by=self.central[Role.EXECUTIVE],
                )
            case Stage.NOTICE:
                text = f"{case.briefing['term']}, possibly related. The trial continues. {DECISION_REASON}"
                return step(notices.send_notices, text=text, by=self.central[Role.PROJECT_MANAGER])
            case Stage.IRB:
                return partial(self._record_receipts, case)
        return None

    def _record_receipts(self, case: Case) -> None:
        for notice in case.notices.select_related("site"):
            notices.record_receipt(
                notice=notice,
                submitted_on=notice.site.date_of(clock.now()),
                by=self.coordinators[notice.site],
            )
