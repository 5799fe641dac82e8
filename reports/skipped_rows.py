"""The data cut's rows of skipped treatment sessions. A field may be added, but never dropped."""

from dataclasses import dataclass

from reports.rows import Row


@dataclass(frozen=True, slots=True)
class SkippedRow(Row):
    """A session that was skipped. Its reason can give away the treatment, so never print it by letter."""

    # The label of the coded reason, or empty if none was recorded.
    reason: str
