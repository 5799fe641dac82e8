"""Queues the alarms about vacant roles, and the test email."""

from datetime import date

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.accounts.vacancies import leaders
from hobit.audit.actions import System, action
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import Mail
from hobit.outbox.recipients import Holders
from operations.readiness.vacancies import alarming_vacancies, secrets_without_a_reader

TEST_OCCASION = "test email"


@action
def email_alarms(*, by: System) -> None:
    """Email the leaders once a day about each vacancy, and the statistician about held secret email."""
    today = clock.now().date()
    for vacancy in alarming_vacancies():
        _email_once(leaders(), vacancy, "vacant", today, by)
    for held in secrets_without_a_reader():
        _email_once(users_with_roles(Role.STATISTICIAN), held.holders, "secret", held.held_at.date(), by)


def _email_once(users: list[User], vacancy: Holders, template: str, day: date, by: System) -> None:
    occasion = f"{template} {day} {vacancy.key}"
    told = set(Mail.objects.filter(occasion=occasion).values_list("recipient", flat=True))
    untold = [user for user in users if user.email not in told]
    if not untold:
        return
    # An alarm is addressed to people and not to roles, so that it is never itself held.
    queue_mail(
        occasion=occasion,
        to=untold,
        title=f"Nobody has the role {vacancy}",
        template=f"readiness/mail/{template}.txt",
        context={"vacancy": vacancy},
        by=by,
    )


@action
def queue_test_email(*, by: User) -> None:
    """Email the user who asks. At most one is sent a minute, however often the button is pressed."""
    require(by, Permission.VIEW_READINESS)
    queue_mail(
        occasion=f"{TEST_OCCASION} {clock.now():%Y-%m-%d %H:%M}",
        to=[by],
        title="Test email",
        template="readiness/mail/test.txt",
        context={},
        by=by,
    )
