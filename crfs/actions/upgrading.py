from crfs.actions.scores import fill_missing_scores
from crfs.actions.status import rebuild_outdated_statuses
from hobit.audit.actions import System


def update_derived_data(by: System) -> None:
    """After a migration or an amendment. It does nothing if all is up to date."""
    fill_missing_scores(by)
    rebuild_outdated_statuses(by)
