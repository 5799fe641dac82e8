"""Has every command find the trial's study folder before it opens the trial."""

from django.apps import AppConfig


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        from hobit.startup.commands import add_opening_step
        from operations.editions.settling import resolve_study_folder

        add_opening_step(resolve_study_folder)
