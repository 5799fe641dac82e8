from hobit.audit.sealing import seal_outstanding
from hobit.celery import URGENT, task
from hobit.database.locks import sole_worker


@task(every_seconds=5, queue=URGENT)
def seal_entries() -> None:
    # A long backlog should occupy one worker, not all of them.
    with sole_worker("sealing") as claimed:
        if claimed:
            seal_outstanding()
