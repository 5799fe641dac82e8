"""The DCRs that a user may see, and those that wait for them."""

from django.db.models import Q, QuerySet

from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import TO_ENTER
from crfs.models import Dcr, Record
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission

SITE = "subject__site"


def dcrs_for(user: User, catalog: Catalog) -> QuerySet[Dcr]:
    """Return the DCRs that the user may see.

    A data manager sees all of them. Others see only issued ones: all at their sites if they raise DCRs, or
    else those on the forms that they enter.
    """
    dcrs = Dcr.objects.select_related("subject__site").defer("values_when_raised")
    if can(user, Permission.MANAGE_DCRS):
        return dcrs
    visible = within_scope(user, Permission.RAISE_DCRS, SITE)
    for owner, permission in TO_ENTER.items():
        visible |= within_scope(user, permission, SITE) & Q(form__in=catalog.names_of(owner=owner))
    return dcrs.filter(visible).exclude(issued_at=None)


def waiting_for(user: User, catalog: Catalog) -> QuerySet[Dcr]:
    """Return the DCRs whose next step is this user's."""
    dcrs = dcrs_for(user, catalog)
    if can(user, Permission.MANAGE_DCRS):
        return dcrs.filter(status__in=[Dcr.Status.PROPOSED, Dcr.Status.ANSWERED])
    is_their_turn = Q(status=Dcr.Status.ANSWERED, raised_by=user)
    for permission in TO_ENTER.values():
        is_their_turn |= within_scope(user, permission, SITE) & Q(status__in=Dcr.AWAITING_ANSWER)
    return dcrs.filter(is_their_turn)


def state_of(dcr: Dcr, record: Record | None) -> str:
    """Return a token that changes whenever the DCR's thread or its record does."""
    revision = record.revision if record else 0
    return f"{dcr.messages.count()}.{revision}"
