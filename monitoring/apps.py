"""Registers this app's study checks, entry rules, menu links and panels."""

from django.apps import AppConfig


class MonitoringConfig(AppConfig):
    name = "monitoring"

    def ready(self) -> None:
        from crfs.definitions.folder import add_study_check
        from crfs.entry.findings import add_rule
        from crfs.entry.suggestions import add_suggestions, suggestion_mistakes
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from monitoring.guidelines import views as guidelines
        from monitoring.guidelines.selectors import has_guidelines
        from monitoring.rules import consent_entry, interviews
        from monitoring.rules.definition import study_mistakes
        from monitoring.rules.revised_consent import revised_consent_findings
        from monitoring.rules.schema import CONSENT_TAKERS, CONSENT_VERSIONS
        from monitoring.selectors.deviations import TO_CLASSIFY
        from monitoring.views import deviations, sites, verification

        add_study_check(study_mistakes)
        add_study_check(suggestion_mistakes)
        add_suggestions(CONSENT_TAKERS, consent_entry.consent_takers)
        add_suggestions(CONSENT_VERSIONS, consent_entry.consent_versions, field_type="decimal")
        add_rule(consent_entry.consent_findings)
        add_rule(revised_consent_findings)

        # The first number of a link or a panel is its position on the page.
        pages.add_link(pages.Link(33, "Checks", "checks", Permission.MANAGE_DCRS))
        pages.add_link(pages.Link(34, "Monitoring", "monitoring", Permission.VIEW_MONITORING))
        pages.add_link(pages.Link(36, "Deviations", "deviations", Permission.VIEW_DEVIATIONS))
        pages.add_link(pages.Link(37, "Care", "guidelines", Permission.VIEW_DEPARTURES, has_guidelines))
        pages.add_link(pages.Link(70, "Lock", "trial_lock", Permission.LOCK))
        pages.HOME.add(32, Permission.VERIFY, "monitoring/sites.html", sites.home_panel)
        pages.HOME.add(
            34, tuple(TO_CLASSIFY.values()), "monitoring/home_deviations.html", deviations.home_panel
        )
        pages.HOME.add(36, Permission.VIEW_DEVIATIONS, "monitoring/home_major.html", deviations.sponsor_panel)
        pages.HOME.add(
            37, Permission.REVIEW_DEPARTURES, "monitoring/home_departures.html", guidelines.home_panel
        )
        pages.SUBJECT.add(30, Permission.VIEW_DEVIATIONS, "monitoring/subject.html", deviations.subject_panel)
        pages.ABOVE_FORM.add(
            5, Permission.ENTER_OUTCOME_FORMS, "regulatory/interviewer.html", interviews.interview_panel
        )
        pages.ON_READING.add(10, Permission.VERIFY, "monitoring/verify.html", verification.verification_panel)
