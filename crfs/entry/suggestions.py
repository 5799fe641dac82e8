"""Lists that a field offers as it is typed in, named by its `suggest` key."""

from collections.abc import Callable, Iterator

from crfs.casebooks.casebook import Casebook
from crfs.definitions.folder import StudyFolder
from crfs.definitions.schema import Field
from hobit.trial.study.files import Mistake, unknown

Source = Callable[[Casebook], list[str]]
SOURCES: dict[str, Source] = {}
_FIELD_TYPES: dict[str, str] = {}


def add_suggestions(name: str, source: Source, *, field_type: str = "text") -> None:
    """Register a list that fields of this type can name in their `suggest` key."""
    SOURCES[name] = source
    _FIELD_TYPES[name] = field_type


def suggestions_for(field: Field, casebook: Casebook) -> list[str]:
    source = SOURCES.get(field.suggest)
    return source(casebook) if source else []


def suggestion_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield a mistake for each field that names an unknown list, or a list for another type."""
    for form in folder.forms.values():
        for field in form.fields:
            if message := _what_is_wrong(field):
                yield Mistake(f"forms/{form.name}.toml", f"fields[{field.name}].suggest", message)


def _what_is_wrong(field: Field) -> str:
    if not field.suggest:
        return ""
    if field.suggest not in SOURCES:
        return unknown("list of suggestions", field.suggest, SOURCES)
    wanted = _FIELD_TYPES.get(field.suggest, field.type)
    if field.type != wanted:
        return f"'{field.suggest}' is for a field of the type '{wanted}'"
    return ""
