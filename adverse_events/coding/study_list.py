"""The study's own short list of terms: the optional `terms.toml` in its folder."""

from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated

from django.conf import settings
from pydantic import AfterValidator, Field

from adverse_events.coding.models import Release
from adverse_events.coding.words import MAX_TEXT_LENGTH, plain
from crfs.definitions.folder import StudyFolder
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, repeated

TERMS_FILE = "terms.toml"


def _searchable(text: str) -> str:
    if not plain(text) or not text.isprintable():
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
        """The name first, then its synonyms."""
        return [plain(name) for name in (self.name, *self.synonyms)]


class OrganClass(Section):
    name: Label
    terms: Annotated[list[ListedTerm], Field(min_length=1)]


class StudyList(Section):
    name: Label
    version: Code
    organ_classes: Annotated[list[OrganClass], Field(min_length=1)]

    def mistakes(self) -> Iterator[tuple[str, str]]:
        if plain(self.name) in map(plain, Release.Dictionary.values):
            yield "name", f"'{self.name}' is a published dictionary; give the list a name of its own"
        terms = [term for group in self.organ_classes for term in group.terms]
        for kind, names in {
            "organ class": [plain(group.name) for group in self.organ_classes],
            "code": [term.code.upper() for term in terms],
            "term": [plain(term.name) for term in terms],
        }.items():
            for name in repeated(names):
                yield "organ_classes", f"the {kind} '{name}' is listed more than once"


def _read(folder: Path) -> StudyList | None:
    return load_optional(folder, TERMS_FILE, StudyList)


_load = cache(_read)


def current_list() -> StudyList | None:
    return _load(settings.HOBIT_STUDY)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    try:
        _read(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
