from django.db.models import Q, QuerySet

from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import TO_ENTER
from crfs.models import Dcr, Record
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission

SITE = "subject__site"


def dcrs_for(user: User, catalog: Catalog) -> QuerySet[Dcr]:
    """Those who raise requests see all at their sites; others see those on the forms that they enter."""
    dcrs = Dcr.objects.select_related("subject__site").defer("values_when_raised")
    if can(user, Permission.MANAGE_DCRS):
        return dcrs
    reach = within_scope(user, Permission.RAISE_DCRS, SITE)
    for owner, permission in TO_ENTER.items():
        reach |= within_scope(user, permission, SITE) & Q(form__in=catalog.names_of(owner=owner))
    return dcrs.filter(reach).exclude(issued_at=None)


def waiting_for(user: User, catalog: Catalog) -> QuerySet[Dcr]:
    """The requests whose next step is this user's."""
    dcrs = dcrs_for(user, catalog)
    if can(user, Permission.MANAGE_DCRS):
        return dcrs.filter(status__in=[Dcr.Status.PROPOSED, Dcr.Status.ANSWERED])
    theirs = Q(status=Dcr.Status.ANSWERED, raised_by=user)
    for permission in TO_ENTER.values():
        theirs |= within_scope(user, permission, SITE) & Q(status__in=Dcr.AWAITING_ANSWER)
    return dcrs.filter(theirs)


def state_of(dcr: Dcr, record: Record | None) -> str:
    """Changes whenever the thread or the data does."""
    return f"{dcr.messages.count()}.{record.revision if record else 0}"
