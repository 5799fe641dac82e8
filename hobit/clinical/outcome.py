"""The sliding dichotomy: what counts as a favorable GOS-E depends on how bad the injury was."""

from collections.abc import Sequence

from hobit.trial.study.schema import Band

# Death and the vegetative state score alike.
LOWEST_SCORED = 2


def cut_for(severity: float | None, bands: Sequence[Band]) -> int | None:
    """The lowest favorable GOS-E for a baseline GCS or risk."""
    if severity is None:
        return None
    for band in bands[:-1]:
        if (
            severity < band.below
            if band.below is not None
            else band.up_to is not None and severity <= band.up_to
        ):
            return band.needs
    return bands[-1].needs


def sliding_score(gose: int | None, cut: int | None) -> int | None:
    """Favorable is 0 or more."""
    return None if gose is None or cut is None else max(gose, LOWEST_SCORED) - cut
