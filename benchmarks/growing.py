"""Makes a trial larger by copying its patients, each with all that is stored about them."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from graphlib import TopologicalSorter
from itertools import count
from typing import Any
from uuid import uuid4

from django.apps import apps
from django.db import connection
from django.db.models import Field, Model, UUIDField

from hobit.audit.actions import WORKER, acting
from hobit.trial.models import Subject
from randomization.models import Assignment, Reconciliation
from randomization.state import last_sequence

# A row's model and primary key.
Row = tuple[type[Model], int]


def grow_to(size: int) -> None:
    """Copy patients until this many are randomized.

    A copy keeps its original's arm, so its assignment does not replay.
    """
    patients = _rows_by_patient()
    models = _models()
    missing = size - Assignment.objects.count()
    while missing > 0:
        chosen = []
        for rows in patients:
            if missing == 0:
                break
            chosen += rows
            patient = rows[0]
            if patient.enrolled_at is not None:
                missing -= 1
        with acting(WORKER):
            copies: dict[Row, int] = {}
            for model in models:
                _copy(model, [row for row in chosen if type(row) is model], copies)
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")


def _parents(model: type[Model]) -> dict[str, type[Model]]:
    """Return the model that each of this model's foreign keys points to, by the key's attribute."""
    return {field.attname: field.related_model for field in model._meta.fields if field.is_relation}


def _models() -> list[type[Model]]:
    """Return Subject and every model that depends on it, parents first."""
    models: list[type[Model]] = [Subject]
    graph = {model: set(_parents(model).values()) - {model} for model in apps.get_models()}
    for model in TopologicalSorter(graph).static_order():
        if graph[model] & set(models):
            models.append(model)
    return models


def _rows_by_patient() -> list[list[Model]]:
    """Return one list of rows for each patient, beginning with the patient's own."""
    rows_by_patient = defaultdict(list)
    patient_by_row: dict[Row, Subject] = {}
    for model in _models():
        for row in model._base_manager.order_by("pk"):
            patient = _patient_of(row, patient_by_row)
            if patient is not None:
                patient_by_row[model, row.pk] = patient
                rows_by_patient[patient].append(row)
    # The keys are random, so screen failures are spread evenly among the subjects.
    patients = sorted(rows_by_patient, key=lambda patient: patient.request_key)
    return [rows_by_patient[patient] for patient in patients]


def _patient_of(row: Model, patient_by_row: dict[Row, Subject]) -> Subject | None:
    """Return the patient to whom the row belongs, judging by its parents."""
    if isinstance(row, Subject):
        return row
    for attribute, parent_model in _parents(type(row)).items():
        patient = patient_by_row.get((parent_model, getattr(row, attribute)))
        if patient is not None:
            return patient
    return None


def _copy(model: type[Model], originals: list[Model], copies: dict[Row, int]) -> None:
    """Store a copy of each row, and note its primary key in `copies` under the original's."""
    numbers = count(model._base_manager.count() + 1)
    new_rows = [copy(row) for row in originals]
    for row in new_rows:
        for name, value in list(_own_values(row, next(numbers), copies)):
            setattr(row, name, value)
    model._base_manager.bulk_create(new_rows, batch_size=500)
    copies |= {(model, old.pk): new.pk for old, new in zip(originals, new_rows, strict=True)}


def _own_values(row: Model, number: int, copies: dict[Row, int]) -> Iterator[tuple[str, object]]:
    """Yield each attribute in which a copy must differ from its original, with its new value."""
    for field in row._meta.fields:
        value = getattr(row, field.attname)
        if field.is_relation and (field.related_model, value) in copies:
            yield field.attname, copies[field.related_model, value]
        elif field.unique and value is not None:
            yield field.attname, _unique_value(field, value, number)
    if isinstance(row, Reconciliation):
        # It must come after the copies of its assignments, or no later draw would replay.
        yield "last_sequence", last_sequence()


def _unique_value(field: Field, original: Any, number: int) -> object:
    if field.primary_key or field.is_relation:
        return None
    if isinstance(field, UUIDField):
        return uuid4()
    if isinstance(original, int):
        return number
    prefix = original.split("-")[0]
    return f"{prefix}-{number:06}"
