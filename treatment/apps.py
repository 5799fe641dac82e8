"""Registers the treatment's checks, status rule and page panels with the lower packages."""

from django.apps import AppConfig


class TreatmentConfig(AppConfig):
    name = "treatment"

    def ready(self) -> None:
        from crfs.definitions.folder import add_study_check
        from crfs.entry.findings import add_rule
        from crfs.status.deciding import TreatmentRule, add_treatment_rule
        from crfs.views.form_location import prefetch_forms_with
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from treatment import status, views
        from treatment.fields import ENDING, HOURLY, LUNGS, SESSION, study_mistakes
        from treatment.rules import session_findings

        add_study_check(study_mistakes)
        add_rule(session_findings)
        add_treatment_rule(TreatmentRule(status.FORMS, status.add_treatment))
        # Opening the first form also fetches the others in the same query, for the panels below.
        prefetch_forms_with(SESSION, LUNGS, ENDING)
        prefetch_forms_with(LUNGS, SESSION, ENDING)
        prefetch_forms_with(HOURLY, SESSION)
        pages.HOME.add(-3, Permission.RANDOMIZE, "treatment/home_orders.html", views.orders_panel)
        pages.HOME.add(20, Permission.RANDOMIZE, "treatment/home.html", views.home_panel)
        pages.SUBJECT.add(20, Permission.VIEW_ARM, "treatment/subject.html", views.subject_panel)
        pages.ABOVE_FORM.add(10, Permission.VIEW_ARM, "treatment/session.html", views.session_panel)
        pages.BELOW_FORM.add(10, Permission.VIEW_ARM, "treatment/lungs.html", views.lungs_panel)
        pages.BELOW_FORM.add(10, Permission.VIEW_ARM, "treatment/plot.html", views.plot_panel)
