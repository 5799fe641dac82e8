"""The sliding dichotomy: what counts as a favorable GOS-E depends on how bad the injury was."""

from collections.abc import Sequence

from hobit.trial.study.schema import Band

# Death and the vegetative state score alike.
LOWEST_SCORED = 2


def cut_for(severity: float | None, bands: Sequence[Band]) -> int | None:
    """Return the lowest favorable GOS-E for a baseline GCS or risk."""
    if severity is None:
        return None
    # The last band has no limit, and takes all that is left.
    for band in bands[:-1]:
        if _is_within_limit(severity, band):
            return band.needs
    return bands[-1].needs


def _is_within_limit(severity: float, band: Band) -> bool:
    if band.below is not None:
        return severity < band.below
    return band.up_to is not None and severity <= band.up_to


def sliding_score(gose: int | None, cut: int | None) -> int | None:
    """Return how many categories the GOS-E is above its cut. A score of 0 or more is favorable."""
    if gose is None or cut is None:
        return None
    return max(gose, LOWEST_SCORED) - cut
