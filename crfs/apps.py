"""Registers this app's study checks, menu links and panels."""

from django.apps import AppConfig


class CrfsConfig(AppConfig):
    name = "crfs"

    def ready(self) -> None:
        from crfs.actions.status import update_statuses_at
        from crfs.definitions.folder import add_study_check
        from crfs.selectors.reconsent import count_reconsents
        from crfs.status.definition import study_mistakes
        from crfs.views import dcr_queue, scores, signing, work
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from regulatory.actions import after_consent_form_change
        from regulatory.reconsent.progress import count_subjects_with

        add_study_check(study_mistakes)
        after_consent_form_change(update_statuses_at)
        count_subjects_with(count_reconsents)

        # The first number of a link or a panel is its position on the page.
        pages.HOME.add(28, Permission.RESCORE, "crfs/home_scores.html", scores.home_panel)
        pages.BELOW_FORM.add(30, Permission.VIEW_SUBJECTS, "crfs/score_effects.html", scores.form_panel)
        pages.add_link(pages.Link(20, "Subjects", "subjects", Permission.VIEW_SUBJECTS))
        pages.add_link(pages.Link(30, "Calendar", "calendar", Permission.VIEW_SUBJECTS))
        pages.HOME.add(60, Permission.VIEW_SUBJECTS, "crfs/home_work.html", work.home_panel)
        pages.add_link(pages.Link(32, "DCRs", "dcrs", Permission.VIEW_DCRS))
        pages.HOME.add(30, Permission.VIEW_DCRS, "crfs/home_dcrs.html", dcr_queue.home_panel)
        pages.HOME.add(35, Permission.SIGN_SITE_FORMS, "crfs/home_signing.html", signing.home_panel)
        # Below the assessor's worklist, because an interview's window closes and a signature can wait.
        pages.HOME.add(65, Permission.SIGN_OUTCOME_FORMS, "crfs/home_signing.html", signing.home_panel)
