"""The part of `safety.toml` that lists the required reports. docs/conduct/required-reports.md explains it."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from hobit.trial.study.files import Section
from hobit.trial.study.schema import Name, Text

WorkingDays = Annotated[int, Field(ge=1, le=365)]
Months = Annotated[int, Field(ge=1, le=120)]
# Whom a report goes to. "termination" is no recipient: it is the ending of a part of the trial.
Audience = Literal["sponsor", "site_irb", "fda", "every_irb", "every_investigator", "termination"]
AUDIENCES_BY_OWNER = {
    "investigator": ("sponsor", "site_irb"),
    "sponsor": ("fda", "every_irb", "every_investigator", "termination"),
}
# These happen at one site, so its investigator can owe a report of them.
SITE_TRIGGERS = ("adverse_effect", "device_problem", "emergency_deviation", "no_consent", "irb_withdrawal")


class ReportRule(Section):
    """One report that is owed whenever its trigger happens."""

    name: Name
    label: Text
    trigger: Literal[
        "adverse_effect",
        "device_problem",
        "unreasonable_risk",
        "emergency_deviation",
        "no_consent",
        "irb_withdrawal",
        "calendar",
        "trial_end",
    ]
    owner: Literal["investigator", "sponsor"]
    tell: Annotated[list[Audience], Field(min_length=1)]
    # When it happened, when the site learned of it, or when the sponsor first had notice.
    runs_from: Literal["occurred", "learned", "notice"] = "notice"
    working_days: WorkingDays | None = None
    months: Months | None = None
    # A second limit. The earlier of the two is the deadline.
    working_days_from_notice: WorkingDays | None = None
    source: str = ""

    @property
    def goes_to_sites(self) -> bool:
        return "every_irb" in self.tell or "every_investigator" in self.tell

    def mistakes(self) -> Iterator[tuple[str, str]]:
        if (self.working_days is None) == (self.months is None):
            yield "working_days", "give either working_days or months"
        elif self.trigger == "calendar" and self.months is None:
            yield "months", "a report that recurs needs the months between one and the next"
        for audience in self.tell:
            if audience not in AUDIENCES_BY_OWNER[self.owner]:
                allowed = ", ".join(AUDIENCES_BY_OWNER[self.owner])
                yield "tell", f"the {self.owner} cannot tell '{audience}'; choose from {allowed}"
        if self.owner == "investigator" and self.trigger not in SITE_TRIGGERS:
            yield "owner", f"'{self.trigger}' belongs to no site, so only the sponsor can report it"
        if self.owner == "sponsor" and self.trigger == "adverse_effect":
            yield "owner", "the sponsor's report of an event is set by filing_working_days, under [clocks]"


class FormTrigger(Section):
    """Answers on a site's form that call for a required report."""

    trigger: Literal["emergency_deviation", "no_consent"]
    form: str
    when: str
    date_field: str
