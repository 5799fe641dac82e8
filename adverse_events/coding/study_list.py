"""The study's own short list of terms: the optional `terms.toml` in its folder."""

from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated

from django.conf import settings
from pydantic import AfterValidator, Field

from adverse_events.coding.models import Release
from adverse_events.coding.search_text import MAX_TEXT_LENGTH, normalize
from crfs.definitions.folder import StudyFolder
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, repeated

TERMS_FILE = "terms.toml"


def _searchable(text: str) -> str:
    if not normalize(text) or not text.isprintable():
        raise ValueError("should be one line with a letter or a digit")
    return text.strip()


Label = Annotated[str, Field(max_length=MAX_TEXT_LENGTH), AfterValidator(_searchable)]
Code = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=20)]


class ListedTerm(Section):
    code: Code
    name: Label
    synonyms: list[Label] = []

    @cached_property
    def plain_names(self) -> list[str]:
        """The name and then its synonyms, normalized for searching."""
        return [normalize(name) for name in (self.name, *self.synonyms)]


class OrganClass(Section):
    name: Label
    terms: Annotated[list[ListedTerm], Field(min_length=1)]


class StudyList(Section):
    name: Label
    version: Code
    organ_classes: Annotated[list[OrganClass], Field(min_length=1)]

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and a message for each mistake that the types do not catch."""
        published_names = [normalize(name) for name in Release.Dictionary.values]
        if normalize(self.name) in published_names:
            yield "name", f"'{self.name}' is a published dictionary; give the list a name of its own"
        terms: list[ListedTerm] = []
        for organ_class in self.organ_classes:
            terms.extend(organ_class.terms)
        names_by_kind = {
            "organ class": [normalize(organ_class.name) for organ_class in self.organ_classes],
            "code": [term.code.upper() for term in terms],
            "term": [normalize(term.name) for term in terms],
        }
        for kind, names in names_by_kind.items():
            for name in repeated(names):
                yield "organ_classes", f"the {kind} '{name}' is listed more than once"


def _read(folder: Path) -> StudyList | None:
    return load_optional(folder, TERMS_FILE, StudyList)


_read_cached = cache(_read)


def current_list() -> StudyList | None:
    """Return the current study's list of terms, or None if it has none."""
    return _read_cached(settings.HOBIT_STUDY)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield each mistake in the folder's `terms.toml`, if it has one."""
    try:
        _read(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
