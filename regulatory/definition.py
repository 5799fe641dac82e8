"""What a study asks of its sites: the optional `regulatory.toml`. docs/conduct/sites.md explains each key."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from django.conf import settings
from pydantic import Field, field_validator

from hobit.common.dates import months_later
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, repeated
from hobit.trial.study.schema import Days, Name, Text

REGULATORY_FILE = "regulatory.toml"
# The name of the document whose versions subjects sign.
CONSENT_FORM = "consent_form"
# The name of the document without which a site cannot randomize.
IRB_APPROVAL = "irb_approval"

# The values of `regulatory.models.Task`.
TaskName = Literal["randomize", "consent", "interview", "sign"]


class Requirement(Section):
    """A course or a kind of document."""

    name: Name
    label: Text
    valid_months: Annotated[int, Field(ge=1, le=600)] | None = None
    required: bool = True

    def last_day(self, first_day: date) -> date | None:
        """Return the last valid day of one that starts on `first_day`, or None if it never expires."""
        if self.valid_months is None:
            return None
        return months_later(first_day, self.valid_months)


class Course(Requirement):
    """A course, and the tasks that need it."""

    tasks: Annotated[list[TaskName], Field(min_length=1)] = ["randomize", "consent", "interview", "sign"]


class Enforce(Section):
    """The rules that a study switches on or off. `regulatory.enforcement` decides one that is left out."""

    irb_approval: bool | None = None
    delegation: bool | None = None


class Requirements(Section):
    """The whole of `regulatory.toml`. The defaults apply to a study that has no such file."""

    remind_days_before: list[Days] = [60, 30, 7]
    # After an order to revise the consent form: a site's days to record it, and the reminder's days before.
    revised_consent_days: Days = 30
    revised_consent_remind_days: Days = 7
    enforce: Enforce = Enforce()
    courses: list[Course] = [
        Course(name="gcp", label="Good clinical practice", valid_months=36),
        Course(name="protocol", label="Protocol training"),
    ]
    documents: list[Requirement] = [
        Requirement(name=IRB_APPROVAL, label="IRB approval", valid_months=12),
        Requirement(name=CONSENT_FORM, label="Approved consent form"),
        Requirement(name="agreement", label="Site agreement"),
        Requirement(name="licence", label="Investigator's medical license"),
    ]

    @field_validator("documents")
    @classmethod
    def _with_irb_approval(cls, documents: list[Requirement]) -> list[Requirement]:
        """Add the IRB's approval to a list that lacks it, or a site that it stops could never record it."""
        if any(document.name == IRB_APPROVAL for document in documents):
            return documents
        return [*documents, Requirement(name=IRB_APPROVAL, label="IRB approval", required=False)]

    @property
    def notice_days(self) -> int:
        """The number of days before its end from which something shows as expiring: its first reminder."""
        return max(self.remind_days_before, default=0)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for key, listed in (("courses", self.courses), ("documents", self.documents)):
            for name in repeated(requirement.name for requirement in listed):
                yield f"{key}[{name}].name", "this name is used twice"


def _read(folder: Path) -> Requirements:
    return load_optional(folder, REGULATORY_FILE, Requirements) or Requirements()


_read_cached = cache(_read)


def current_requirements() -> Requirements:
    return _read_cached(settings.HOBIT_STUDY)


def requirement_mistakes(folder: Path) -> list[Mistake]:
    """Return the mistakes in a study folder's `regulatory.toml`, read afresh."""
    try:
        _read(folder)
    except InvalidStudy as invalid:
        return invalid.mistakes
    return []


def label_of(name: str, listed: Sequence[Requirement]) -> str:
    """Return the label of a course or document, or its name if an amendment has dropped it."""
    for requirement in listed:
        if requirement.name == name:
            return requirement.label
    return name
