"""Decides from the test results which requirements have passed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from operations.validation.results import Case, Results, Status
from operations.validation.tables import Requirement, Table, cited_tests


@dataclass(frozen=True)
class Outcome:
    """How one cited test fared, over all of its cases."""

    test: str
    status: Status
    cases: int = 0
    detail: str = ""

    @property
    def has_passed(self) -> bool:
        return self.status is Status.PASSED

    @property
    def file(self) -> str:
        return self.test.partition("::")[0]

    @property
    def sentence(self) -> str:
        """The test's name, with spaces so that it can be read and can wrap."""
        return self.test.partition("::")[2].removeprefix("test_").replace("_", " ")

    def __str__(self) -> str:
        return f"{self.status.value}: {self.test}"


@dataclass(frozen=True)
class Row:
    """One requirement, with the outcome of each test that it cites."""

    requirement: Requirement
    outcomes: list[Outcome]

    @property
    def shortfalls(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if not outcome.has_passed]

    @property
    def has_passed(self) -> bool:
        return bool(self.outcomes) and not self.shortfalls


@dataclass(frozen=True)
class Verdict:
    """The outcome of every cited test, from which each requirement passes or fails."""

    tables: Sequence[Table]
    outcomes: Mapping[str, Outcome]
    # Why the run as a whole cannot be relied on.
    problems: Sequence[str]

    def rows(self, requirements: Sequence[Requirement]) -> list[Row]:
        rows = []
        for requirement in requirements:
            outcomes = [self.outcomes[test] for test in requirement.tests]
            rows.append(Row(requirement, outcomes))
        return rows

    @property
    def all_rows(self) -> list[Row]:
        rows = []
        for table in self.tables:
            rows += self.rows(table.requirements)
        return rows

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.all_rows if not row.has_passed]

    @property
    def has_passed(self) -> bool:
        return not (self.failures or self.problems)


def judge(
    tables: Sequence[Table],
    results: Results,
    *,
    defined: Collection[str],
    expected_cases: Mapping[str, int],
    problems: Sequence[str],
) -> Verdict:
    """Give each cited test an outcome. `defined` holds the tests that exist in the source."""
    outcomes = {}
    for test in cited_tests(tables):
        if test in defined:
            outcomes[test] = _outcome(test, results.cases.get(test, []), expected_cases.get(test, 0))
        else:
            outcomes[test] = Outcome(test, Status.MISSING)
    return Verdict(tables, outcomes, problems)


def _outcome(test: str, cases: Sequence[Case], expected_count: int) -> Outcome:
    """Return the test's outcome, which is a pass only if all of its expected cases ran and passed."""
    ran_count = _count_distinct(cases)
    for status in (Status.FAILED, Status.SKIPPED):
        affected = [case for case in cases if case.status is status]
        if affected:
            return Outcome(test, status, ran_count, _describe_cases(affected, ran_count))
    if not expected_count:
        return Outcome(test, Status.NOT_RUN, ran_count, "pytest cannot load it.")
    if not ran_count:
        return Outcome(test, Status.NOT_RUN)
    if ran_count < expected_count:
        detail = f"Only {ran_count} of its {expected_count} cases ran."
        return Outcome(test, Status.NOT_RUN, ran_count, detail)
    return Outcome(test, Status.PASSED, ran_count)


def _count_distinct(cases: Sequence[Case]) -> int:
    return len({case.name for case in cases})


def _describe_cases(affected: Sequence[Case], ran_count: int) -> str:
    example = affected[0]
    if ran_count == 1:
        return example.message
    # The parameters keep their closing bracket.
    parameters = example.name.partition("[")[2]
    return f"{_count_distinct(affected)} of {ran_count} cases, such as [{parameters}: {example.message}"
