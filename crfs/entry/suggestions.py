"""Lists that a field offers as it is typed in, named by its `suggest` key."""

from collections.abc import Callable

from crfs.casebook import Casebook
from crfs.definitions.schema import Field

Source = Callable[[Casebook], list[str]]
SOURCES: dict[str, Source] = {}


def add_suggestions(name: str, source: Source) -> None:
    SOURCES[name] = source


def suggestions_for(field: Field, casebook: Casebook) -> list[str]:
    source = SOURCES.get(field.suggest)
    return source(casebook) if source else []
