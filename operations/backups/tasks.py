from hobit.celery import task
from hobit.database.locks import sole_worker
from operations.backups.nightly import back_up_if_due


# Beat waits this long after starting, too, which leaves the first minutes to the users.
@task(every_seconds=900, limit_seconds=4 * 3600)
def back_up_nightly() -> None:
    with sole_worker("nightly backup") as claimed:
        if claimed:
            back_up_if_due()
