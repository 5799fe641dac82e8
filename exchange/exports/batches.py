"""Subjects are read a few at a time, so that memory does not grow with the trial."""

import gc
from collections.abc import Collection, Iterator, Sequence

from crfs.casebooks.casebook import Casebook
from crfs.selectors import casebooks_of
from exchange.export_scope import Reach
from hobit.trial.models import Subject

SUBJECTS_AT_A_TIME = 25


def in_batches(scope: Reach, only: Collection[str] = ()) -> Iterator[Sequence[Subject]]:
    """Yields the patients in the order of their study IDs: all of them, or those whose IDs are in `only`."""
    patients = scope.patients()
    if only:
        patients = patients.filter(study_id__in=only)
    batch = list(patients[:SUBJECTS_AT_A_TIME])
    while batch:
        yield batch
        if len(batch) < SUBJECTS_AT_A_TIME:
            return
        # A casebook and its sheets refer to each other, and would pile up until a rare full collection.
        gc.collect()
        batch = list(patients.filter(study_id__gt=batch[-1].study_id)[:SUBJECTS_AT_A_TIME])


def casebooks_in(scope: Reach, subjects: Sequence[Subject]) -> list[Casebook]:
    return casebooks_of(subjects, forms=[form.name for form in scope.forms], catalog=scope.catalog)
