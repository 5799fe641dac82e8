"""Querysets of records: those that a user may see, and those that are submitted or still to sign."""

from django.db.models import Exists, OuterRef, Q, QuerySet

from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import TO_SIGN, TO_VIEW
from crfs.models import Attestation, Record
from hobit.accounts.models import User
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from hobit.trial.study import current_study

SITE = "subject__site"


def records_for(user: User, catalog: Catalog, *, revealing: bool = True) -> QuerySet[Record]:
    """Return the records that the user may see, including removed ones.

    With `revealing` off, forms that reveal the arm are left out whoever the user is.
    """
    visible = Q(pk=None)  # Matches nothing until a permission widens it.
    for owner, permission in TO_VIEW.items():
        at_their_sites = within_scope(user, permission, SITE)
        visible |= at_their_sites & Q(form__in=catalog.names_of(owner=owner, reveals_arm=False))
        if revealing:
            reveals_arm = Q(form__in=catalog.names_of(owner=owner, reveals_arm=True))
            visible |= at_their_sites & reveals_arm & within_scope(user, Permission.VIEW_ARM, SITE)
    # Seeing a patient who was screened but not randomized takes a permission of its own.
    is_enrolled = Q(subject__enrolled_at__isnull=False)
    may_see_patient = is_enrolled | within_scope(user, Permission.VIEW_SCREENING, SITE)
    return Record.objects.filter(visible, may_see_patient)


def submitted_records() -> QuerySet[Record]:
    """Return the randomized subjects' records that are submitted and not removed."""
    return Record.objects.filter(
        submitted_at__isnull=False, removed_at=None, subject__enrolled_at__isnull=False
    )


def end_of_study_records() -> QuerySet[Record]:
    """Return the submitted forms of the visits that close a subject's time in the trial."""
    visits = [visit.name for visit in current_study().visits if visit.closing]
    return submitted_records().filter(visit__in=visits)


def unsigned(records: QuerySet[Record], catalog: Catalog) -> QuerySet[Record]:
    """Narrow the records to those that need a signature and have no valid one."""
    valid_signatures = Attestation.objects.filter(
        kind=Attestation.Kind.SIGNED,
        record=OuterRef("pk"),
        revision=OuterRef("revision"),
        calculated_revision=OuterRef("calculated_revision"),
    )
    forms_to_sign = []
    for owner in TO_SIGN:
        forms_to_sign += catalog.names_of(owner=owner)
    return records.filter(~Exists(valid_signatures), form__in=forms_to_sign)


def signable_by(user: User, catalog: Catalog) -> QuerySet[Record]:
    """Return the submitted records that this user may sign, whether or not they are signed."""
    may_sign = Q(pk=None)  # Matches nothing until a permission widens it.
    for owner, permission in TO_SIGN.items():
        may_sign |= within_scope(user, permission, SITE) & Q(form__in=catalog.names_of(owner=owner))
    return submitted_records().filter(may_sign)
