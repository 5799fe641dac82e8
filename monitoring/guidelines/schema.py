"""The shape of `[guidelines]` in `monitoring.toml`. docs/studies/checks.md explains each key."""

from typing import Annotated

from pydantic import Field

from hobit.trial.study.files import Section
from hobit.trial.study.schema import Name, Text


class Goal(Section):
    """One goal of daily care. It is judged on each study day on which `field` has a value."""

    name: Annotated[Name, Field(max_length=100)]
    label: Text
    field: Name
    departs_when: Text
    # How many readings in a row must miss the goal, in a grid of hourly readings.
    readings: Annotated[int, Field(ge=1, le=24)] = 1
    visits: list[Name] = []


class Guidelines(Section):
    # The study days of each goal that names none of its own.
    visits: list[Name] = []
    excused_when: str = ""
    # Fields of a form that reveals the arm, which every arm nevertheless records in the same way.
    recorded_alike: list[Name] = []
    goals: list[Goal] = []

    def visits_of(self, goal: Goal) -> list[str]:
        return goal.visits or self.visits

    @property
    def labels(self) -> dict[str, str]:
        """The label of each goal, by its name."""
        return {goal.name: goal.label for goal in self.goals}
