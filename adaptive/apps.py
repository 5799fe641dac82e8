"""Register the links, panels and study check of the interims and the simulator."""

from django.apps import AppConfig


class AdaptiveConfig(AppConfig):
    name = "adaptive"

    def ready(self) -> None:
        from adaptive.simulator.question import study_mistakes
        from adaptive.views.availability import is_adaptive
        from adaptive.views.interims import home_panel
        from adaptive.views.outcome import outcome_panel
        from adaptive.views.vectors import boundaries_panel, task_panel
        from crfs.definitions.folder import add_study_check
        from hobit.accounts.roles import Permission
        from hobit.web import pages

        pages.add_link(pages.Link(50, "Interims", "interims", Permission.VIEW_ALLOCATION, is_adaptive))
        pages.add_link(pages.Link(51, "Simulator", "simulations", Permission.SIMULATE, is_adaptive))
        add_study_check(study_mistakes)
        pages.HOME.add(6, Permission.RUN_INTERIM, "adaptive/home_held.html", task_panel)
        pages.HOME.add(49, Permission.VIEW_CLOSED_REPORTS, "adaptive/home_boundaries.html", boundaries_panel)
        pages.HOME.add(40, Permission.VIEW_ALLOCATION, "adaptive/latest.html", home_panel)
        pages.BELOW_FORM.add(20, Permission.VIEW_ARM, "adaptive/sliding_score.html", outcome_panel)
