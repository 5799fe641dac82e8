from crfs.actions.scores import fill_missing_scores
from crfs.actions.status import rebuild_outdated_statuses
from hobit.audit.actions import System


def update_derived_data(by: System) -> None:
    """After a migration or an amendment. It works a subject at a time, so an interrupted run just goes on."""
    fill_missing_scores(by)
    rebuild_outdated_statuses(by)
