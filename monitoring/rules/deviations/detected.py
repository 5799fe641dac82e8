"""What a deviation rule yields."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class DetectedDeviation:
    """A deviation as the data shows it now, before it is stored as a `Deviation`.

    Changing its label or description makes a stored one need classifying again.
    """

    # Names this deviation among the subject's, whatever else is corrected.
    key: str
    kind: str
    label: str
    description: str
    occurred_on: date
    reveals_arm: bool
    is_reported: bool
    visit: str
    form: str
    # None where the deviation is that no record exists.
    instance: int | None
