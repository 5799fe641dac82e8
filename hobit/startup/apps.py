"""Registers what `hobit check --deploy` checks."""

from django.apps import AppConfig
from django.core import checks


class StartupConfig(AppConfig):
    name = "hobit.startup"

    def ready(self) -> None:
        from hobit.startup.database_checks import external_database_check
        from hobit.startup.deployment_checks import deployment_check, encryption_check

        checks.register(deployment_check, checks.Tags.security, deploy=True)
        checks.register(encryption_check, checks.Tags.security, deploy=True)
        checks.register(external_database_check, deploy=True)
