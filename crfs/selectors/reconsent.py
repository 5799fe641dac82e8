"""Counts the subjects at each site who have consented again after an order, and those who still must."""

from collections import defaultdict

from crfs.casebooks.catalog import installed_forms
from crfs.models import Lock
from crfs.selectors.casebooks import casebooks_of
from crfs.status.reconsent import Reconsent, reconsent_of
from hobit.trial.models import Subject
from regulatory.reconsent.progress import SubjectCounts


def count_reconsents() -> dict[int, SubjectCounts] | None:
    """Return the counts by the ID of the subjects' present site, or None if the study has no consent log."""
    catalog = installed_forms()
    if not catalog.status_rules.file.consent.renewal_form:
        return None
    locked_ids = set(Lock.objects.filter(record=None, unlocked_at=None).values_list("subject", flat=True))
    # The trial's lock names no subject.
    is_trial_locked = None in locked_ids
    subjects = Subject.objects.exclude(enrolled_at=None).select_related("site")
    counts_by_site: dict[int, SubjectCounts] = defaultdict(SubjectCounts)
    for casebook in casebooks_of(subjects, catalog=catalog):
        state = reconsent_of(casebook)
        counts = counts_by_site[casebook.subject.site_id]
        if state is Reconsent.GIVEN:
            counts.consented += 1
        elif state is not None:
            counts.owing += 1
            if is_trial_locked or casebook.subject.pk in locked_ids:
                counts.locked += 1
    return counts_by_site
