"""Revokes a role or deactivates an account, and tells the leaders if that leaves work with nobody."""

from collections.abc import Iterable

from hobit.accounts.actions.accounts import set_active
from hobit.accounts.actions.administering import require_administrator
from hobit.accounts.actions.grants import revoke_role
from hobit.accounts.mail import send_account_mail
from hobit.accounts.models import Grant, User
from hobit.accounts.vacancies import leaders, losses_without
from hobit.audit.actions import action
from hobit.errors import Refused


@action
def revoke_with_notice(*, grant: Grant, is_confirmed: bool = False, reason: str, by: User) -> None:
    """Revoke a role. If its holder is the last, `is_confirmed` must say that this is intended."""
    losses = _losses_under_lock([grant], by)
    revoke_role(grant=grant, reason=reason, by=by)
    _confirm_and_tell(grant.user, losses, is_confirmed, by)


@action
def deactivate_with_notice(*, user: User, is_confirmed: bool = False, reason: str, by: User) -> None:
    """Deactivate an account. If it is a role's last holder, `is_confirmed` must say that this is intended."""
    losses = _losses_under_lock(Grant.objects.filter(user=user), by)
    set_active(user=user, is_active=False, reason=reason, by=by)
    _confirm_and_tell(user, losses, is_confirmed, by)


def _losses_under_lock(grants: Iterable[Grant], by: User) -> list[str]:
    # This takes the lock, so two administrators cannot each remove "one of two" unwarned.
    require_administrator(by)
    return losses_without(grants)


def _confirm_and_tell(holder: User, losses: list[str], is_confirmed: bool, by: User) -> None:
    """Undo an unconfirmed change by refusing it. Asking last lets the change's own refusals come first."""
    if not losses:
        return
    if not is_confirmed:
        raise Refused(f"{' '.join(losses)} Confirm that you want to go ahead.")
    others = [leader for leader in leaders() if leader != by]
    context = {"holder": holder, "losses": losses, "remover": by}
    send_account_mail(others, f"Somebody must take over from {holder.username}", "departed", context, by=by)
