"""Acts out the review of the adverse events so far, and leaves a case waiting at every stage."""

from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from itertools import cycle
from random import Random
from uuid import uuid4

from adverse_events.actions import filing, medical, notices, rulings
from adverse_events.actions.prompts import explain_prompt
from adverse_events.coding.selectors import search_terms
from adverse_events.facts import RELATED, Ruling
from adverse_events.flags import is_flag
from adverse_events.models import Case, Filing, Stage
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
REASONS = "The event is known in this population, and its rate gives no cause for concern."


class Safety:
    def __init__(self, random: Random, staff: Staff, now: datetime) -> None:
        self.random, self.central, self.now = random, staff.central, now
        self.coordinators = {team.site: team.members[Role.COORDINATOR] for team in staff.teams}

    def act_out(self) -> None:
        self._report_deaths()
        for case in Case.objects.select_related("subject__site").order_by("moved_at"):
            self._review(case, case.record.saved_at, hours_a_step=(3, 30))
        for event, subject in zip(LATE_EVENTS, cycle(self._in_follow_up()), strict=False):
            self._report(event, subject)

    def explain_old_prompts(self) -> None:
        old = open_prompts().filter(subject__enrolled_at__lt=self.now - timedelta(days=30)).exclude(key=DEATH)
        for prompt in old.select_related("subject__site"):
            if is_flag(prompt.key) and prompt.found_at > self.now - timedelta(days=2):
                continue
            reason = "A single reading, which recovered without treatment."
            if is_flag(prompt.key):
                reason = "A planned admission for rehabilitation, which is not an adverse event."
            explain_prompt(prompt=prompt, reason=reason, by=self.coordinators[prompt.subject.site])

    def _report_deaths(self) -> None:
        """Those after discharge, but for the latest, which is left for its site to be prompted about."""
        subjects = Subject.objects.exclude(enrolled_at=None).select_related("site")
        deaths = [
            (book.died_on, book.subject)
            for book in map(Casebook, subjects)
            if book.died_on and DEATH in unreported_in(book)
        ]
        for died_on, subject in sorted(deaths, key=lambda each: each[0])[:-1]:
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
        """Those who have dived, at the logins' own site first."""
        found = []
        recent = Subject.objects.filter(
            enrolled_at__range=(self.now - timedelta(175), self.now - timedelta(20))
        )
        for subject in recent.select_related("site", "assignment").order_by("site__number", "-enrolled_at"):
            follow_up = Casebook(subject).status.follow_up
            is_followed = follow_up is not None and follow_up.state is FollowUp.ACTIVE
            if is_followed and current_study().arm(subject.assignment.arm).pressure_ata:
                found.append(subject)
        return found

    def _report(self, event: LateEvent, subject: Subject) -> None:
        at, by = self.now - timedelta(hours=event.hours_ago), self.coordinators[subject.site]
        entry = Entry(event.answers(at), submit=event.waits_at != Stage.DRAFT)
        with clock.pretend(at):
            record = self._save(subject, entry)
            if event.waits_at == Stage.WITHDRAWN:
                set_removed(record=record, removed=True, reason="Entered for the wrong subject.", by=by)
        self._review(Case.objects.get(record=record), at, hours_a_step=(2, 4), event=event)

    def _review(
        self, case: Case, at: datetime, hours_a_step: tuple[int, int], event: LateEvent | None = None
    ) -> None:
        while not (event and event.waits_at in (case.stage, case.filing)):
            at += timedelta(hours=self.random.uniform(*hours_a_step))
            if at > self.now or (step := self._next_step(case, event)) is None:
                return
            with clock.pretend(at):
                step()
            case.refresh_from_db()

    def _next_step(self, case: Case, event: LateEvent | None) -> Callable[[], None] | None:
        values, monitor = case.record.values, self.central[Role.MEDICAL_MONITOR]

        def step(action: Callable[..., None], **details: object) -> Callable[[], None]:
            return partial(action, case=case, token=case.token, **details)

        if case.filing == Filing.EXPOSURE:
            return step(filing.confirm_exposure, was_exposed=True, by=monitor)
        term = search_terms(CODED_AS.get(values["ae_term"], values["ae_term"]))[0].key
        # The safety monitors agree with the site, but for the case that is to wait for an arbiter.
        is_related = (values.get("ae_relation") in RELATED) != bool(
            event and event.waits_at == Stage.ARBITRATION
        )
        ruling = Ruling(serious=True, unexpected=values.get("ae_expected") == "0", related=is_related)
        match case.stage:
            case Stage.CODING:
                return step(medical.code_event, term=term, by=monitor)
            case Stage.MEDICAL_REVIEW if event and event.waits_at == Stage.QUERIED:
                return step(
                    medical.query_site, text="Please add what the cultures and imaging showed.", by=monitor
                )
            case Stage.MEDICAL_REVIEW:
                return step(medical.forward_case, term=term, narrative=values["ae_narrative"], by=monitor)
            case Stage.SAFETY_REVIEW:
                return step(rulings.rule, ruling=ruling, by=case.reviewer)
            case Stage.EXECUTIVE:
                return step(
                    notices.decide,
                    decision="continue",
                    text=REASONS,
                    with_liaison=True,
                    by=self.central[Role.EXECUTIVE],
                )
            case Stage.NOTICE:
                text = f"{case.briefing['term']}, possibly related. The trial continues. {REASONS}"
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
