"""Reads rows of several small tables in one query, for pages that have a limit on their queries."""

from typing import Any, TypeVar

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import Model, QuerySet
from django.db.models.functions import JSONObject

ModelT = TypeVar("ModelT", bound=Model)


def as_json_rows(rows: QuerySet[Any]) -> ArraySubquery:
    """Return an annotation that holds these rows, each as a JSON object."""
    columns = {field.attname: field.attname for field in rows.model._meta.concrete_fields}
    return ArraySubquery(rows.values(json=JSONObject(**columns)))


def from_json_rows(model: type[ModelT], rows: list[dict[str, Any]]) -> list[ModelT]:
    """Turn what `as_json_rows` fetched into objects of the model, for reading only."""
    objects = []
    for row in rows:
        values = {field.attname: field.to_python(row[field.attname]) for field in model._meta.concrete_fields}
        objects.append(model(**values))
    return objects
