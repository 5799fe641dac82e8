"""The shape of `monitoring.toml`. docs/studies/checks.md explains each key."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from hobit.trial.study.files import Section, repeated
from hobit.trial.study.schema import Count, Days, Hours, Name, Text
from monitoring.guidelines.schema import Guidelines

MONITORING_FILE = "monitoring.toml"
# What a field's `suggest` key can name.
CONSENT_TAKERS = "consent_takers"
CONSENT_VERSIONS = "consent_versions"


class CrossCheck(Section):
    """A check across forms.

    It is tried on each record and row that shows `field`, at `visits` if any are named.
    """

    name: Name
    field: Name
    visits: list[Name] = []
    holds: str = ""
    # In place of `holds`: when the field needs an answer, or a reason why it is missing.
    required_if: str = ""
    message: Text

    @property
    def expression(self) -> str:
        return self.holds or self.required_if


class Search(Section):
    """A named value for checks: whether `where` is true of any record or row that has `field`."""

    name: Name
    field: Name
    where: Text


class ReportForm(Section):
    """A form on which staff report deviations."""

    form: Name
    kind_field: Name
    date_field: Name
    detail_fields: list[Name] = []


class SessionRule(Section):
    """Checks of the session form whose failure is a deviation."""

    kind: Name
    label: Text
    checks: list[Name]


class TimedVisit(Section):
    """A visit that is a deviation if it is missed, or held outside its window."""

    visit: Name
    date_field: Name
    missed_when: str = ""


class Consent(Section):
    """Where one consent is recorded."""

    taker_field: Name
    version_field: Name
    date_field: Name


class Care(Section):
    """Care that every subject is to have. `day` gives the study day on which it was lacking."""

    kind: Name
    label: Text
    field: Name
    missed_when: Text
    day: Days | Text
    description: Text
    detail_fields: list[Name] = []


class Comparison(Section):
    """One finding that both the site and the central reader record."""

    site_field: Name
    central_field: Name
    # The same finding on the screening form, if eligibility depends on it.
    screening_field: Name | None = None

    @property
    def fields(self) -> list[str]:
        return [name for name in (self.site_field, self.central_field, self.screening_field) if name]


class Deviations(Section):
    untreated_after_hours: Hours = 48
    reported: list[ReportForm] = []
    session_rules: list[SessionRule] = []
    visits: list[TimedVisit] = []
    consents: list[Consent] = []
    care: list[Care] = []


class PlanItem(Section):
    """Data that a monitor must verify against source. Without `fields`, that is the whole record."""

    form: Name
    fields: list[Name] = []
    when: str = ""
    why: Text


class Verification(Section):
    target: Annotated[float, Field(ge=0, le=1)] = 0.4
    plan: list[PlanItem] = []


class SiteVisits(Section):
    """How soon and how often a monitor visits a site."""

    first_within_days: Days = 30
    every_days: Count = 182


class Monitoring(Section):
    checks: list[CrossCheck] = []
    searches: list[Search] = []
    comparisons: list[Comparison] = []
    deviations: Deviations = Deviations()
    guidelines: Guidelines = Guidelines()
    verification: Verification = Verification()
    visits: SiteVisits = SiteVisits()

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and message of each mistake that shows in this file alone."""
        names_by_key = {
            "checks": [check.name for check in self.checks],
            "searches": [search.name for search in self.searches],
        }
        for key, names in names_by_key.items():
            for name in repeated(names):
                yield f"{key}[{name}].name", "this name is used twice"

        deviations = self.deviations
        entries_by_key = {
            "deviations.reported": [report.form for report in deviations.reported],
            "deviations.session_rules": [rule.kind for rule in deviations.session_rules],
            "deviations.visits": [timed.visit for timed in deviations.visits],
            "deviations.consents": [consent.version_field for consent in deviations.consents],
            "deviations.care": [care.kind for care in deviations.care],
            "comparisons": [comparison.central_field for comparison in self.comparisons],
        }
        for key, entries in entries_by_key.items():
            for entry in repeated(entries):
                yield key, f"'{entry}' is listed twice"

        for check in self.checks:
            if bool(check.holds) == bool(check.required_if):
                yield f"checks[{check.name}].holds", "give either this or required_if"
