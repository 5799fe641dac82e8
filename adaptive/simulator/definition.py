"""A study's assumptions for simulation: the optional `simulation.toml` in its folder."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hobit.tables import Row, read_table_file
from hobit.tables.errors import shorten
from hobit.tables.header import column_key
from hobit.trial.study.files import Section, load_file
from hobit.trial.study.schema import Count, Name, Positive, Probability

SIMULATION_FILE = "simulation.toml"
PUBLISHED_FIGURES = ("power", "futility", "mean_size", "mean_weeks", "share_top_three_doses")
# Tables that the program adds to the study's own.
SLIDING_SCORE = "sliding_score"
TWO_ARM = "two_arm"

Chance = Annotated[float, Field(ge=0, le=1)]


class SlidingScore(Section):
    """The settings of the tables that compare the sliding score with its dichotomy."""

    sd: Annotated[Positive, Field(le=100)] = 2
    type_one_error: Probability = 0.05
    changes: dict[str, Any] = {}
    two_arm_subjects: Annotated[Count, Field(ge=4)] = 888
    two_arm_rates: Annotated[list[Probability], Field(min_length=2, max_length=2)] = [0.5, 0.6]


class Assumptions(Section):
    """The content of simulation.toml. docs/statistics/simulation.md explains each key."""

    early_agreement: list[Chance] | None = None
    early_success: bool = True
    sites: Annotated[int, Field(ge=1, le=1000)] = 1
    published: str = ""
    published_trials: Count = 1000
    scenarios: dict[Name, list[Chance]] = {}
    tables: Annotated[dict[Name, dict[str, Any]], Field(min_length=1)] = {"expected": {}}
    sliding_score: SlidingScore = SlidingScore()

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and the message of each mistake that the fields' types do not catch."""
        for name in (SLIDING_SCORE, TWO_ARM):
            if name in self.tables:
                yield f"tables.{name}", "the program has a table of this name already"
        if Path(self.published).name != self.published:
            yield "published", "should be the name of a file in the study folder"


def load_assumptions(folder: Path) -> Assumptions:
    """Return the study folder's assumptions, or the defaults if it has no simulation.toml."""
    if not (folder / SIMULATION_FILE).exists():
        return Assumptions()
    return load_file(folder, SIMULATION_FILE, Assumptions)


def load_published(folder: Path, assumptions: Assumptions) -> dict[tuple[str, str], dict[str, float]]:
    """Return the published figures to compare with, keyed by table and scenario."""
    if not assumptions.published:
        return {}
    table = read_table_file(folder / assumptions.published, columns=("table", "scenario", *PUBLISHED_FIGURES))
    published: dict[tuple[str, str], dict[str, float]] = {}
    for row in table.rows:
        key = _name(row, "table", assumptions.tables), _name(row, "scenario", assumptions.scenarios)
        if key in published:
            raise row.error("scenario", f"An earlier row is for '{key[1]}' in '{key[0]}' too. Keep one.")
        published[key] = {figure: _figure(row, figure) for figure in PUBLISHED_FIGURES}
    return published


def _name(row: Row, column: str, known: Collection[str]) -> str:
    name = column_key(row.text(column)).replace(" ", "_")
    if name not in known:
        raise row.error(
            column,
            f"{SIMULATION_FILE} has no {column} named '{shorten(row.text(column))}'. "
            "Correct the name, or delete the row if it holds totals or notes.",
        )
    return name


def _figure(row: Row, name: str) -> float:
    number = float(row.decimal(name))
    is_share = not name.startswith("mean_")
    if number < 0 or (is_share and number > 1):
        wanted = "a share from 0 to 1, such as 0.19" if is_share else "a number of 0 or more"
        raise row.error(name, f"'{row.text(name)}' is out of range. Type {wanted}.")
    return number
