from hobit import clock
from hobit.accounts.mail import tell
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import action, record_event


@action
def note_failure(*, event: str, holder: User | None, address: str = "", is_last: bool, by: Actor) -> None:
    """`is_last` says that this failure locks the account."""
    # An unknown name is left out: it may be a password typed in the wrong box.
    details = {"username": holder.username if holder else None, "address": address}
    record_event(event=event, details=details, by=by)
    if is_last and holder:
        record_event(event="account_locked", details=details, by=by)
        tell(
            [
                *([holder] if holder.is_active else []),
                *people(Role.ADMINISTRATOR),
            ],
            f"{holder.username} was locked out",
            "locked",
            {"holder": holder, "origin": address},
            occasion=f"{event} {holder.pk} {clock.now():%Y-%m-%d %H}",
            by=by,
        )
