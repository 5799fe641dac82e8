import sys
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit.startup.commands import HobitCommand
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from operations.installation import set_up_real_trial

DETAILS = {
    "username": ("username", "admin"),
    "name": ("full name", "Administrator"),
    "email": ("e-mail address", "admin@localhost"),
}


class Command(HobitCommand):
    help = "Set up an empty real trial and its first administrator"

    def add_arguments(self, parser: CommandParser) -> None:
        for option, (label, default) in DETAILS.items():
            parser.add_argument(
                f"--{option}", help=f"the administrator's {label} (asked for; default: {default})"
            )

    def handle(self, *args: Any, **options: Any) -> None:
        link = set_up_real_trial(
            lambda: {name: options[name] or _ask(*each) for name, each in DETAILS.items()}
        )
        self.say(
            f"{current_study().trial.name} is set up in {settings.HOBIT_HOME}, with no sites and no "
            "subjects.\n"
            f"Run `hobit serve`, then open this link to choose the password of {link.user.username}:\n\n"
            f"  {settings.HOBIT_URL}{link.path}\n\n"
            f"It works once, until {show_instant(link.expires_at)}. "
            f"`hobit reset_sign_in {link.user.username}` makes another.\n"
            f"The link's address is HOBIT_URL. The administrator's mail goes to {link.email}; "
            "they can change that on their account's page."
        )


def _ask(label: str, default: str) -> str:
    try:
        return (
            input(f"The administrator's {label} [{default}]: ").strip() if sys.stdin.isatty() else ""
        ) or default
    except EOFError:
        return default
