"""Registers randomization's menu links, page panels and study check."""

from django.apps import AppConfig


class RandomizationConfig(AppConfig):
    name = "randomization"

    def ready(self) -> None:
        from crfs.definitions.folder import add_study_check
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from randomization.views import arms, assignments, envelopes, reconciling
        from randomization.views.enrollment import progress_panel
        from regulatory.definition import requirement_mistakes

        # Registered here because `regulatory` is a lower layer than `crfs`, and so cannot import it.
        add_study_check(lambda folder: requirement_mistakes(folder.path))
        pages.add_link(pages.Link(10, "Screening", "screening", Permission.VIEW_SCREENING))
        pages.add_link(pages.Link(40, "Enrollment", "enrolment", Permission.VIEW_ENROLLMENT))
        pages.add_link(pages.Link(51, "Allocation", "allocation", Permission.VIEW_ALLOCATION))
        pages.add_link(pages.Link(52, "Envelopes", "envelopes", Permission.MANAGE_ENVELOPES))
        pages.add_link(pages.Link(53, "Reconcile", "reconcile", Permission.RECONCILE))
        pages.add_link(pages.Link(61, "Arms", "arms", Permission.SIGN_ARM_ORDERS))
        pages.HOME.add(
            -2, Permission.SIGN_ARM_ORDERS, "randomization/home_arm_orders.html", arms.pending_panel
        )
        pages.HOME.add(65, Permission.SIGN_ARM_ORDERS, "randomization/home_arms.html", arms.board_panel)
        pages.HOME.add(
            6,
            Permission.MANAGE_ENVELOPES,
            "randomization/home_replacements.html",
            envelopes.replacements_panel,
        )
        pages.SUBJECT.add(
            -2, Permission.VIEW_ARM, "randomization/parts/closure.html", assignments.closure_panel
        )
        pages.HOME.add(-1, Permission.RANDOMIZE, "randomization/stops.html", assignments.home_stops_panel)
        pages.SUBJECT.add(
            -1, Permission.VIEW_ARM, "randomization/stops.html", assignments.subject_stops_panel
        )
        pages.HOME.add(5, Permission.RECONCILE, "randomization/home_reconcile.html", reconciling.home_panel)
        pages.HOME.add(
            9, Permission.RANDOMIZE, "randomization/home_void_envelopes.html", envelopes.void_panel
        )
        pages.HOME.add(10, Permission.RANDOMIZE, "randomization/home_screening.html", assignments.home_panel)
        pages.HOME.add(70, Permission.VIEW_ENROLLMENT, "randomization/progress.html", progress_panel)
        pages.SUBJECT.add(
            10, Permission.VIEW_ARM, "randomization/subject_arm.html", assignments.subject_panel
        )
        for page_area in (pages.SUBJECT, pages.BELOW_FORM):
            page_area.add(
                5, Permission.VIEW_SCREENING, "randomization/ineligible.html", assignments.eligibility_panel
            )
