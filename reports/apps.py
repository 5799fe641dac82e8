"""Register the links, home panel, study check and status sources of the reports."""

from django.apps import AppConfig


class ReportsConfig(AppConfig):
    name = "reports"

    def ready(self) -> None:
        from crfs.definitions.folder import add_study_check
        from crfs.entry.suggestions import add_suggestions
        from crfs.status.definition import add_sources
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from randomization.board_unblinding import add_unblinding_source
        from reports.definition import status_sources, study_mistakes
        from reports.safety_report.whereabouts import SITE_DEVICES, device_names
        from reports.selectors.archive import is_unblinding_recorded
        from reports.views.archive import home_panel
        from reports.views.safety_report import case_panel, problem_panel

        add_study_check(study_mistakes)
        add_sources(status_sources)
        add_unblinding_source(is_unblinding_recorded)
        add_suggestions(SITE_DEVICES, device_names)
        report_template = "reports/safety_report/panel.html"
        pages.SAFETY_CASE.add(50, Permission.VIEW_SAFETY, report_template, case_panel)
        pages.REPORTABLE_MATTER.add(50, Permission.VIEW_REQUIRED_REPORTS, report_template, problem_panel)
        pages.add_link(pages.Link(5, "Dashboard", "dashboard", Permission.VIEW_DASHBOARD))
        pages.add_link(pages.Link(60, "Reports", "reports", Permission.VIEW_REPORTS))
        pages.HOME.add(50, Permission.VIEW_CLOSED_REPORTS, "reports/latest.html", home_panel)
        pages.add_link(pages.Link(95, "Audit", "trail", Permission.VIEW_AUDIT))
