"""Brings stored scores and statuses up to date after a migration or an amendment."""

from crfs.actions.scores import fill_missing_scores
from crfs.actions.status import rebuild_outdated_statuses
from hobit.audit.actions import System


def update_derived_data(by: System) -> None:
    """Fill in missing scores and rebuild outdated statuses. Does nothing if all are up to date."""
    fill_missing_scores(by)
    rebuild_outdated_statuses(by)
