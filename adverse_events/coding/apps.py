"""Registers the check of a study's own list of terms."""

from django.apps import AppConfig


class CodingConfig(AppConfig):
    name = "adverse_events.coding"

    def ready(self) -> None:
        from adverse_events.coding.study_list import study_mistakes
        from crfs.definitions.folder import add_study_check

        add_study_check(study_mistakes)
