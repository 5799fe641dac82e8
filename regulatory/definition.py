"""What a study asks of its sites: the optional `regulatory.toml`. docs/sites.md explains each key."""

from calendar import monthrange
from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated

from django.conf import settings
from pydantic import Field

from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, repeated
from hobit.trial.study.schema import Days, Name, Text

REGULATORY_FILE = "regulatory.toml"
# The name of the document whose versions subjects sign.
CONSENT_FORM = "consent_form"


class Requirement(Section):
    """A course or a kind of document."""

    name: Name
    label: Text
    valid_months: Annotated[int, Field(ge=1, le=600)] | None = None
    required: bool = True

    def last_day(self, first_day: date) -> date | None:
        if self.valid_months is None:
            return None
        year, month = divmod(first_day.year * 12 + first_day.month - 1 + self.valid_months, 12)
        return date(year, month + 1, min(first_day.day, monthrange(year, month + 1)[1]))


class Requirements(Section):
    remind_days_before: list[Days] = [60, 30, 7]
    courses: list[Requirement] = [
        Requirement(name="gcp", label="Good clinical practice", valid_months=36),
        Requirement(name="protocol", label="Protocol training"),
    ]
    documents: list[Requirement] = [
        Requirement(name="irb_approval", label="IRB approval", valid_months=12),
        Requirement(name=CONSENT_FORM, label="Approved consent form"),
        Requirement(name="agreement", label="Site agreement"),
        Requirement(name="licence", label="Investigator's medical license"),
    ]

    @property
    def notice_days(self) -> int:
        """Pages call something expiring from its first reminder on."""
        return max(self.remind_days_before, default=0)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for key, listed in (("courses", self.courses), ("documents", self.documents)):
            for name in repeated(each.name for each in listed):
                yield f"{key}[{name}].name", "this name is used twice"


def _read(folder: Path) -> Requirements:
    return load_optional(folder, REGULATORY_FILE, Requirements) or Requirements()


_load = cache(_read)


def current_requirements() -> Requirements:
    return _load(settings.HOBIT_STUDY)


def requirement_mistakes(folder: Path) -> list[Mistake]:
    try:
        _read(folder)
    except InvalidStudy as invalid:
        return invalid.mistakes
    return []


def label_of(name: str, listed: list[Requirement]) -> str:
    """Its name, once an amendment has dropped it."""
    return next((each.label for each in listed if each.name == name), name)
