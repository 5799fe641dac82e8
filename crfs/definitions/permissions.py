from crfs.definitions.schema import Form
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site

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
    """Reasons and comments are free text, and the site's staff know the arm."""
    return form.owner != "site" or can(user, Permission.VIEW_ARM, site=site)


def note(text: str, *, is_readable: bool) -> str:
    return text if is_readable or not text else "(withheld: free text can reveal the arm)"
