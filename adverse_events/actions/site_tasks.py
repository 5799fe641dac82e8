"""What a site does on a case beside its form: signing the causality, and saying that nothing has changed."""

from adverse_events.actions import clocks
from adverse_events.actions.case_clocks import update_clocks
from adverse_events.actions.history import add_to_history
from adverse_events.actions.transitions import require_no_final_lock
from adverse_events.chain import is_under_serious_review
from adverse_events.event_form import CAUSALITY_FIELDS, OPINION_FIELDS, answer_of, causality_in
from adverse_events.models import Case, Clock
from adverse_events.texts import checked_text
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from hobit import clock
from hobit.accounts.actions.passwords import confirm_identity
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from regulatory.models import Task
from regulatory.readiness import require_delegated

CAUSALITY_MEANING = "I have assessed this event, and these answers are my judgment of its causality."


def causality_answers(sheet: Sheet) -> list[tuple[str, str]]:
    """Return the labels and answers that the investigator signs."""
    return [answer_of(sheet, name) for name in CAUSALITY_FIELDS if _is_asked(sheet, name)]


def opinions_lacking(sheet: Sheet) -> list[str]:
    """Return the labels of the opinions that must be on the form before there is anything to sign."""
    lacking = [name for name in OPINION_FIELDS if _is_asked(sheet, name) and name not in sheet.values]
    return [sheet.form.by_name[name].label for name in lacking]


def _is_asked(sheet: Sheet, name: str) -> bool:
    return sheet.is_shown(Cell(sheet.form.by_name[name]))


def sign_causality(*, case: Case, revision: int, username: str, password: str, by: User) -> None:
    """Sign the event's causality, as it stood in the `revision` of the record that the signer saw."""
    require(by, Permission.SIGN_SITE_FORMS, site=case.subject.site)
    # Outside the signing's transaction, so that a failed attempt stays on the audit trail.
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")
    record_causality_signature(case=case, revision=revision, by=by)


@action
def record_causality_signature(*, case: Case, revision: int, by: User) -> None:
    """Store the signature of someone whose identity is confirmed. Only the final lock prevents it."""
    _begin(case, Permission.SIGN_SITE_FORMS, by)
    require_delegated(by, case.subject.site, Task.SIGN)
    if revision != case.record.revision:
        raise Refused("Nothing was signed: the report changed after you opened this page. Look at it again.")
    sheet = case.sheet()
    if lacking := opinions_lacking(sheet):
        raise Refused(f"Nothing was signed. First answer this on the event's form: {'; '.join(lacking)}")
    if case.signed_causality == causality_in(case.watched):
        return
    case.signed_causality = causality_in(case.watched)
    case.save()
    signed_answers = "\n".join(f"{label}: {answer}" for label, answer in causality_answers(sheet))
    add_to_history(case, "sign", by, summary=f"{by.name}: “{CAUSALITY_MEANING}”", text=signed_answers)
    clocks.stop(case, Clock.Kind.CAUSALITY, clock.now())


@action
def confirm_unchanged(*, case: Case, deadline: int, text: str = "", by: User) -> None:
    """Record that an unresolved event was followed up and has not changed, which starts the next interval.

    `deadline` is the key of the follow-up clock that the page showed, so that a repeated request counts once.
    """
    _begin(case, Permission.ENTER_SITE_FORMS, by)
    if not case.clocks.filter(pk=deadline, kind=Clock.Kind.FOLLOW_UP, stopped_at=None).exists():
        raise Refused("Nothing was saved: this follow-up has been answered already.")
    add_to_history(case, "unchanged", by, text=checked_text(text))
    clocks.stop(case, Clock.Kind.FOLLOW_UP, clock.now())
    update_clocks(case, by)


def _begin(case: Case, permission: Permission, by: User) -> None:
    require(by, permission, site=case.subject.site)
    lock_subject(case.subject)
    case.refresh_from_db()
    require_no_final_lock()
    if not is_under_serious_review(case):
        raise Refused("Nothing was saved: this is not, or is no longer, a submitted serious event.")
