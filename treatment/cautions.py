"""Cautions about one subject's next session, which a higher package reads from its own form."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from crfs.casebooks.casebook import Casebook


@dataclass(frozen=True)
class Caution:
    """A reason to ask the investigator before a session, with a link to the record that gives it."""

    message: str
    link_text: str
    address: str


CautionSource = Callable[[Casebook], Iterable[Caution]]
# By the name of the form that each reads.
_sources: dict[str, CautionSource] = {}


def add_caution_source(form: str, source: CautionSource) -> None:
    _sources[form] = source


def caution_forms() -> list[str]:
    """Return the forms to fetch with a list of casebooks, so that their cautions cost no query."""
    return list(_sources)


def cautions_for(casebook: Casebook) -> list[Caution]:
    cautions: list[Caution] = []
    for source in _sources.values():
        cautions.extend(source(casebook))
    return cautions
