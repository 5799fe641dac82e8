"""Opens, clears and explains prompts, which the pages call possible unreported events."""

from datetime import datetime

from adverse_events.actions import clocks
from adverse_events.actions.transitions import require_no_final_lock
from adverse_events.definition import FORM, has_safety
from adverse_events.flags import flag_forms, is_flag, unreported_flags
from adverse_events.mail import Urgency, send_email
from adverse_events.models import Clock, Prompt
from adverse_events.owners import SITE_STAFF
from adverse_events.texts import new_code
from adverse_events.unreported import DEATH, unreported_death, unreported_in
from crfs.casebooks.casebook import Casebook
from crfs.models import Record
from crfs.status.parts import Kind
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject


def prompt_after_change(casebook: Casebook, record: Record, by: Actor) -> None:
    """Prompt the site for a death or a flag at once, in the transaction that stores it.

    Readings past a threshold are less urgent, and wait for the scheduled checks to call `update_prompts`.
    """
    if not record.is_submitted or not has_safety():
        return
    catalog = casebook.catalog
    relevant_forms = (FORM, *flag_forms(), *catalog.status_rules.forms_with(Kind.DIED))
    if record.form not in relevant_forms:
        return
    # A new casebook, because the caller's was read before the change.
    saved = Casebook(record.subject, catalog=catalog, submitted_only=True)
    stored = _stored_prompts(record.subject)
    urgent = {key: prompt for key, prompt in stored.items() if _is_urgent(key)}
    has_reading_prompts = len(urgent) < len(stored)
    if record.form == FORM and has_reading_prompts:
        # The event may match a reading that was prompted for.
        update_prompts(casebook=saved, by=by)
        return
    saved.expect(FORM, *flag_forms())
    unreported = unreported_death(saved) | unreported_flags(saved, urgent)
    _sync_prompts(saved, unreported, urgent, by)


@action
def update_prompts(*, casebook: Casebook, by: Actor) -> None:
    """Bring all of a subject's prompts into line with their data.

    The caller holds the subject's lock, and the casebook has submitted forms only.
    """
    if not has_safety():
        return
    stored = _stored_prompts(casebook.subject)
    unreported = unreported_in(casebook) | unreported_flags(casebook, stored)
    _sync_prompts(casebook, unreported, stored, by)


def _stored_prompts(subject: Subject) -> dict[str, Prompt]:
    return {prompt.key: prompt for prompt in subject.prompts.all()}


def _is_urgent(key: str) -> bool:
    """Whether the prompt is for a serious event, and so has a clock."""
    return key == DEATH or is_flag(key)


def _sync_prompts(
    casebook: Casebook, unreported: dict[str, str], stored: dict[str, Prompt], by: Actor
) -> None:
    """Open a prompt for each message in `unreported`, and clear the other stored prompts."""
    now = clock.now()
    for key, message in unreported.items():
        prompt = stored.get(key)
        if prompt is None:
            prompt = casebook.subject.prompts.create(
                code=new_code("P"), key=key, message=message, found_at=now
            )
        elif prompt.cleared_at is not None:
            prompt.cleared_at = None
            prompt.save()
        else:
            # It is open already, and the site has been asked.
            continue
        if not prompt.explanation:
            _ask_site(prompt, casebook, now, by)
    cleared = [prompt.pk for key, prompt in stored.items() if key not in unreported and not prompt.cleared_at]
    if cleared:
        Prompt.objects.filter(pk__in=cleared).update(cleared_at=now)
        # The event's own clock records how late the report was.
        clocks.void(Clock.objects.filter(prompt__in=cleared))


def _ask_site(prompt: Prompt, casebook: Casebook, now: datetime, by: Actor) -> None:
    """Email the site about a prompt, and start the reporting clock if the event would be serious."""
    subject = casebook.subject
    staff = [holders(*SITE_STAFF, site=subject.site)]
    if _is_urgent(prompt.key):
        due_at = clocks.due_at(Clock.Kind.REPORT, now)
        deadline = prompt.clocks.create(
            kind=Clock.Kind.REPORT, subject=subject, started_at=now, due_at=due_at
        )
        title = f"{subject} may have a serious event to report"
        occasion = f"flag {prompt.code} {now}"
        send_email(staff, title, path=prompt.address, occasion=occasion, deadline=deadline, by=by)
    else:
        # One message for all that are found together.
        title = f"{subject} may have an adverse event to report"
        occasion = f"prompts {subject} {casebook.now}"
        send_email(staff, title, path="/", occasion=occasion, urgency=Urgency.ACTION, by=by)


@action
def explain_prompt(*, prompt: Prompt, reason: str, by: User) -> None:
    """Record the site's reason why there is no event to report, and stop the prompt's clock."""
    require(by, Permission.ENTER_SITE_FORMS, site=prompt.subject.site)
    lock_subject(prompt.subject)
    require_no_final_lock()
    if prompt.key == DEATH:
        raise Refused("A death is always a serious adverse event. Report it, or correct the date of death.")
    if not reason:
        raise Refused("Give a reason.")
    Prompt.objects.filter(pk=prompt.pk).update(explanation=reason)
    prompt.clocks.filter(stopped_at=None).update(stopped_at=clock.now())
