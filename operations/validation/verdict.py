"""Sets the results against the requirements."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from operations.validation.results import Case, Results, Status
from operations.validation.tables import Requirement, Table, cited_tests


@dataclass(frozen=True)
class Outcome:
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
    requirement: Requirement
    outcomes: list[Outcome]

    @property
    def shortfalls(self) -> list[Outcome]:
        return [each for each in self.outcomes if not each.has_passed]

    @property
    def has_passed(self) -> bool:
        return bool(self.outcomes) and not self.shortfalls


@dataclass(frozen=True)
class Verdict:
    tables: Sequence[Table]
    outcomes: Mapping[str, Outcome]
    # Why the run as a whole cannot be relied on.
    problems: Sequence[str]

    def rows(self, requirements: Sequence[Requirement]) -> list[Row]:
        return [Row(each, [self.outcomes[test] for test in each.tests]) for each in requirements]

    @property
    def all_rows(self) -> list[Row]:
        return [row for table in self.tables for row in self.rows(table.requirements)]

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
    outcomes = {
        test: _outcome(test, results.cases.get(test, []), expected_cases.get(test, 0))
        if test in defined
        else Outcome(test, Status.MISSING)
        for test in cited_tests(tables)
    }
    return Verdict(tables, outcomes, problems)


def _outcome(test: str, cases: Sequence[Case], expected: int) -> Outcome:
    ran = len({case.name for case in cases})
    for status in (Status.FAILED, Status.SKIPPED):
        if found := [case for case in cases if case.status is status]:
            count = len({case.name for case in found})
            which = f"{count} of {ran} cases, such as [{found[0].name.partition('[')[2]}: " if ran > 1 else ""
            return Outcome(test, status, ran, which + found[0].message)
    if not expected:
        return Outcome(test, Status.NOT_RUN, ran, "pytest cannot load it.")
    if ran < expected:
        return Outcome(test, Status.NOT_RUN, ran, f"Only {ran} of its {expected} cases ran." if ran else "")
    return Outcome(test, Status.PASSED, ran)
