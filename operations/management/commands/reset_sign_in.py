"""`hobit reset_sign_in`: gives a locked-out administrator a link to choose a new password."""

from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit.accounts.actions.accounts import reset_credentials, unlock_account
from hobit.accounts.selectors import administrators
from hobit.audit.actions import shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial
from hobit.trial.times import show_instant


class Command(HobitCommand):
    help = "Let an administrator who cannot sign in choose a new password and second factor"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("username")

    def handle(self, *args: Any, username: str, **options: Any) -> None:
        with open_trial():
            # Administrators only, so that this is no way to sign as someone else.
            by_username = {user.username: user for user in administrators()}
            user = by_username.get(username.lower())
            if user is None:
                raise HobitError(
                    f"{username} is not an active administrator; those are: {', '.join(by_username)}. "
                    "Everyone else resets their password from the sign-in page."
                )
            link = reset_credentials(user=user, reason="Could not sign in", by=shell_user())
            unlock_account(user=user, by=shell_user())
        self.say(
            f"This link works once, until {show_instant(link.expires_at)}:\n\n  "
            f"{settings.HOBIT_URL}{link.path}"
        )
