"""Hooks the safety review into form entry, and registers its menu link and page panels."""

from django.apps import AppConfig


class AdverseEventsConfig(AppConfig):
    name = "adverse_events"

    def ready(self) -> None:
        from adverse_events import bedside
        from adverse_events.actions.intake import after_change
        from adverse_events.definition import FORM
        from adverse_events.exemption import SeriousEvents, tell_data_manager
        from adverse_events.narrative import site_draft
        from adverse_events.reporting.actions.sources import follow_irb_withdrawal
        from adverse_events.rules import event_findings
        from adverse_events.study_checks import study_mistakes
        from adverse_events.views import assessor, lists
        from crfs.actions.records import after_each_change
        from crfs.controls import exemptions
        from crfs.definitions.folder import add_study_check
        from crfs.entry.findings import add_rule
        from crfs.entry.partial_checks import certain_failures
        from crfs.entry.starting_texts import add_starting_text
        from crfs.views.form_location import prefetch_forms_with
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from randomization.stops import add_order_source
        from regulatory.actions import after_irb_withdrawal
        from treatment.cautions import add_caution_source
        from treatment.fields import SESSION

        add_study_check(study_mistakes)
        after_each_change(after_change)
        after_irb_withdrawal(follow_irb_withdrawal)
        add_rule(certain_failures)
        add_rule(event_findings)
        add_starting_text(FORM, "ae_narrative", site_draft)
        exemptions.add_exemption(SeriousEvents())
        exemptions.when_lock_is_passed(tell_data_manager)
        prefetch_forms_with(FORM, SESSION)
        prefetch_forms_with(SESSION, FORM)
        add_caution_source(FORM, bedside.undecided_events)
        add_order_source(bedside.risk_orders)
        add_order_source(bedside.committee_orders)

        pages.add_link(pages.Link(31, "Safety", "safety", Permission.VIEW_SAFETY))
        pages.HOME.add(25, Permission.VIEW_SAFETY, "adverse_events/home.html", lists.home_panel)
        pages.SUBJECT.add(25, Permission.VIEW_ARM, "adverse_events/subject.html", lists.subject_panel)
        pages.ABOVE_FORM.add(10, Permission.VIEW_ARM, "adverse_events/on_form.html", lists.form_panel)
        assessor_template = "adverse_events/assessor.html"
        pages.SUBJECT.add(25, Permission.ENTER_OUTCOME_FORMS, assessor_template, assessor.subject_panel)
        pages.ABOVE_FORM.add(10, Permission.ENTER_OUTCOME_FORMS, assessor_template, assessor.interview_panel)
