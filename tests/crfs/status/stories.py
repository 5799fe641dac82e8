"""What can happen to a subject, told through the forms. Days count from randomization."""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

from crfs.actions import set_removed
from crfs.actions.status import stored_status_differences
from crfs.casebooks.casebook import Casebook
from crfs.entry.review import CLEAR_HIDDEN
from crfs.scheduling.slots import slots_of
from demo.answers import follow_up
from hobit import clock
from hobit.trial.models import Subject
from tests.helpers import enroll_in_arm, save, save_anyway

# 09:00 at site 1.
START = datetime(2025, 6, 2, 14, tzinfo=UTC)
CONTROL = 1
DIVING = 5
CONSENT = {
    "consent_by": "spouse",
    "consent_method": "paper",
    "consent_taken_by": "coordinator",
    "consent_version": "1",
    "consent_language": "english",
    "consent_interpreter": "0",
    "consent_copy": "1",
    "hipaa_authorization": "combined",
    "subject_consent": "incapable",
}
STEADY = {"worse_motor": "0", "worse_pupil": "0", "worse_asymmetry": "0", "worse_other": "0"}


def day(number):
    return START.date() + timedelta(number)


def on_day(number):
    """Three hours later in the day than the randomization."""
    return clock.pretend(START + timedelta(days=number, hours=3))


def event(number, **answers):
    at = f"{day(number)}T11:00"
    essentials = {"ae_term": "Seizure", "ae_onset_at": at, "ae_aware_at": at, "ae_seriousness": ["important"]}
    return "logs", "adverse_event", essentials | answers


def fatal_event(number, died=None):
    answers = {"ae_seriousness": ["death"], "ae_grade": "5", "ae_outcome": "fatal"}
    return event(number, ae_death_date="" if died is None else str(day(died)), **answers)


def stopping_event(number):
    return event(number, ae_grade="4", ae_action="stopped")


def holding_event(number, outcome="ongoing"):
    return event(number, ae_action="held", ae_outcome=outcome)


def discharge(number, to="home", commands="0"):
    answers = {"discharge_status": "alive", "discharge_date": str(day(number)), "discharge_destination": to}
    answers |= {"icu_days": "1", "ventilator_days": "1", "discharge_supports": ["none"]}
    answers |= {"discharge_commands": commands, "commands_since": str(day(number))}
    return "discharge", "discharge", answers


def death_in_hospital(number):
    answers = {"discharge_status": "dead", "discharge_death_date": str(day(number))}
    answers |= {"discharge_brain_death": "0", "icu_days": "1", "ventilator_days": "1"}
    return "discharge", "discharge", answers


def ending(reason, number):
    when = str(day(number))
    answers = {
        "died": {"death_date": when, "death_cause": "brain_injury", "care_withdrawn": "0"},
        "withdrew": {"withdrawal_date": when, "withdrawn_by": "representative"},
        "lost": {"last_contact_date": when, "contact_attempts": "5"},
        "completed": {"last_contact_date": when},
    }[reason]
    return "end", "end_of_study", {"end_reason": reason} | answers


def day30(number, died=None):
    answers = {"day30_checked_on": str(day(number)), "day30_source": "chart"}
    answers |= {"day30_readmitted": "0", "day30_serious_event": "0"}
    if died is None:
        return "day30", "vital_status", answers | {"day30_status": "alive", "day30_residence": "ward"}
    return "day30", "vital_status", answers | {"day30_status": "dead", "day30_death_date": str(day(died))}


def interview(number, category, visit="month3"):
    return visit, "gose", follow_up.interview(category, day(number))


def attempt(number, result):
    answers = {"attempt_on": str(day(number)), "attempt_method": "phone", "attempt_result": result}
    return "contacts", "contact_attempt", answers | {"attempt_readmitted": "0", "attempt_serious_event": "0"}


def own_consent(answer, number):
    when = str(day(number))
    answers = {"subject_consent": answer, "subject_consent_date": when, "subject_capacity_on": when}
    return "baseline", "consent", CONSENT | answers | {"subject_consent_version": "1"}


def later_consent(result, number, whose="representative"):
    answers = {"reconsent_on": str(day(number)), "reconsent_from": whose, "reconsent_result": result}
    return "logs", "consent_log", answers | {"reconsent_version": "2", "reconsent_taker": "coordinator"}


def motor_score(number, score):
    return f"day{number + 1}", "neuroworsening", STEADY | {"daily_motor": str(score)}


class Story:
    def __init__(self, user, arm=DIVING):
        self.user = user
        with clock.pretend(START):
            self.key = enroll_in_arm(arm, user("coordinator")).pk

    @property
    def subject(self):
        return Subject.objects.select_related("site").get(pk=self.key)

    @property
    def casebook(self):
        return Casebook(self.subject)

    @property
    def status(self):
        """As it is stored, having checked that the records give the same."""
        assert list(stored_status_differences(self.casebook)) == []
        return self.casebook.status

    @property
    def treatment(self):
        return self.status.treatment.at(clock.now())

    def enterer_of(self, form):
        role = "assessor" if self.casebook.catalog.current(form).owner == "assessor" else "coordinator"
        number = self.subject.site.number
        return self.user(role if number == 1 else f"{role}{number}")

    def enter(self, news, *, submit=True):
        """Adds a record to a log, and corrects the record of any other form."""
        visit, form, typed = news
        typed = typed | {CLEAR_HIDDEN: "1"}
        repeats = self.casebook.catalog.current(form).repeats
        by = self.enterer_of(form)
        if submit:
            return save_anyway(self.subject, visit, form, typed, by, is_new=repeats)
        return save(self.subject, visit, form, typed, by, submit=False, instance=uuid4() if repeats else 1)

    def correct(self, record, news, *, submit=True):
        visit, form, typed = news
        typed = typed | {CLEAR_HIDDEN: "1"}
        by = self.enterer_of(form)
        return save(
            self.subject, visit, form, typed, by, submit=submit, reason="Corrected", instance=record.instance
        )

    def remove(self, record, removed=True):
        record.refresh_from_db()
        set_removed(record=record, removed=removed, reason="Wrong patient", by=self.enterer_of(record.form))

    def slot(self, visit, form):
        [slot] = [slot for slot in slots_of(self.casebook, [form]) if slot.visit.name == visit]
        return slot

    def page(self, client, path=""):
        return client.get(f"/subjects/{self.subject}/{path}")
