"""Who may view, enter and sign a form, which depends on its owner and on whether it reveals the arm."""

from crfs.definitions.schema import Form
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site

# The permission that each action needs, by the form's owner.
TO_VIEW = {
    "site": Permission.VIEW_SITE_FORMS,
    "assessor": Permission.VIEW_OUTCOME_FORMS,
    "reader": Permission.VIEW_CENTRAL_READS,
}
TO_ENTER = {
    "site": Permission.ENTER_SITE_FORMS,
    "assessor": Permission.ENTER_OUTCOME_FORMS,
    "reader": Permission.ENTER_CENTRAL_READS,
}
TO_SIGN = {"site": Permission.SIGN_SITE_FORMS, "assessor": Permission.SIGN_OUTCOME_FORMS}


def may_view(user: User, form: Form, site: Site) -> bool:
    if form.reveals_arm and not can(user, Permission.VIEW_ARM, site=site):
        return False
    return can(user, TO_VIEW[form.owner], site=site)


def may_enter(user: User, form: Form, site: Site) -> bool:
    return can(user, TO_ENTER[form.owner], site=site) and may_view(user, form, site)


def may_read_notes(user: User, form: Form, site: Site) -> bool:
    """Return whether the user may read the reasons and comments on a form.

    They are free text and site staff know the arm, so blinded users may not read those of a site's form.
    """
    return form.owner != "site" or can(user, Permission.VIEW_ARM, site=site)


def note(text: str, *, is_readable: bool) -> str:
    """Return a reason or comment for display, or a placeholder if the user may not read it."""
    if text and not is_readable:
        return "(withheld: free text can reveal the arm)"
    return text
