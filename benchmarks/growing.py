"""Makes a trial larger by copying its patients, each with all that is stored about them."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from graphlib import TopologicalSorter
from itertools import count
from uuid import uuid4

from django.apps import apps
from django.db import connection
from django.db.models import Model, UUIDField

from hobit.audit.actions import WORKER, acting
from hobit.trial.models import Subject
from randomization.models import Assignment

Row = tuple[type[Model], int]


def grow_to(size: int) -> None:
    """Until this many are randomized. A copy keeps its original's arm, so its assignment does not replay."""
    patients, models = _rows_by_patient(), _models()
    missing = size - Assignment.objects.count()
    while missing > 0:
        chosen = []
        for rows in patients:
            if missing > 0:
                chosen += rows
                missing -= rows[0].enrolled_at is not None
        with acting(WORKER):
            copies: dict[Row, int] = {}
            for model in models:
                _copy(model, [row for row in chosen if type(row) is model], copies)
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")


def _parents(model: type[Model]) -> dict[str, type[Model]]:
    return {field.attname: field.related_model for field in model._meta.fields if field.is_relation}


def _models() -> list[type[Model]]:
    """The subject's, and all that hang from it, parents first."""
    found: list[type[Model]] = [Subject]
    graph = {model: set(_parents(model).values()) - {model} for model in apps.get_models()}
    for model in TopologicalSorter(graph).static_order():
        if graph[model] & set(found):
            found.append(model)
    return found


def _rows_by_patient() -> list[list[Model]]:
    """Each list starts with the patient. Screen failures are spread evenly among the subjects."""
    rows, owners = defaultdict(list), {}
    for model in _models():
        for row in model._base_manager.order_by("pk"):
            parents = (owners.get((parent, getattr(row, name))) for name, parent in _parents(model).items())
            if owner := row if model is Subject else next(filter(None, parents), None):
                owners[model, row.pk] = owner
                rows[owner].append(row)
    return [rows[patient] for patient in sorted(rows, key=lambda patient: patient.request_key)]


def _copy(model: type[Model], originals: list[Model], copies: dict[Row, int]) -> None:
    numbers = count(model._base_manager.count() + 1)
    made = [copy(row) for row in originals]
    for row in made:
        for name, value in list(_own_values(row, next(numbers), copies)):
            setattr(row, name, value)
    model._base_manager.bulk_create(made, batch_size=500)
    copies |= {(model, old.pk): new.pk for old, new in zip(originals, made, strict=True)}


def _own_values(row: Model, number: int, copies: dict[Row, int]) -> Iterator[tuple[str, object]]:
    for field in row._meta.fields:
        value = getattr(row, field.attname)
        if field.is_relation and (field.related_model, value) in copies:
            yield field.attname, copies[field.related_model, value]
        elif field.unique and value is not None:
            if field.primary_key or field.is_relation:
                yield field.attname, None
            elif isinstance(field, UUIDField):
                yield field.attname, uuid4()
            else:
                yield (
                    field.attname,
                    number if isinstance(value, int) else f"{value.split('-')[0]}-{number:06}",
                )
