from adverse_events.actions import clocks
from adverse_events.actions.moving import CODE_LENGTH, require_no_final_lock
from adverse_events.definition import has_safety
from adverse_events.mail import SITE_STAFF, tell
from adverse_events.models import Clock, Prompt
from adverse_events.unreported import DEATH, unreported_in
from crfs.casebook import Casebook
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.accounts.selectors import people
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject, random_code


@action
def update_prompts(*, casebook: Casebook, by: Actor) -> None:
    """The caller holds the subject's lock, and the casebook has submitted forms only."""
    if not has_safety():
        return
    subject, now = casebook.subject, clock.now()
    stored = {each.key: each for each in subject.prompts.all()}
    for key, message in unreported_in(casebook).items():
        prompt = stored.pop(key, None)
        if prompt is None:
            prompt = subject.prompts.create(
                code=f"P-{random_code(CODE_LENGTH)}", key=key, message=message, found_at=now
            )
        elif prompt.cleared_at is not None:
            prompt.cleared_at = None
            prompt.save()
        else:
            continue
        if key == DEATH:
            prompt.clocks.create(
                kind=Clock.Kind.REPORT,
                subject=subject,
                started_at=now,
                due_at=clocks.due_at(Clock.Kind.REPORT, now),
            )
        if not prompt.explanation:
            told = people(*SITE_STAFF, site=subject.site)
            # One message for all that are found together.
            tell(
                told,
                f"{subject} may have an adverse event to report",
                path="/",
                occasion=f"prompts {subject} {casebook.now}",
                by=by,
            )
    if cleared := [each.pk for each in stored.values() if each.cleared_at is None]:
        Prompt.objects.filter(pk__in=cleared).update(cleared_at=now)
        # The event's own clock records how late the report was.
        clocks.void(Clock.objects.filter(prompt__in=cleared))


@action
def explain_prompt(*, prompt: Prompt, reason: str, by: User) -> None:
    """The site says why there is no event to report."""
    require(by, Permission.ENTER_SITE_FORMS, site=prompt.subject.site)
    lock_subject(prompt.subject)
    require_no_final_lock()
    if prompt.key == DEATH:
        raise Refused("A death is always a serious adverse event. Report it, or correct the date of death.")
    if not reason:
        raise Refused("Give a reason.")
    Prompt.objects.filter(pk=prompt.pk).update(explanation=reason)
