"""Times the DCR queue for docs/sponsor/figures.md, in a data folder of its own: python
benchmarks/dcr_queue.py
"""

import os
import tempfile
import time
from datetime import timedelta
from random import Random
from statistics import median

import django
from django.conf import settings
from django.db import connection
from django.test import Client

SIZES = (100, 10_000)
REQUESTS = 21
PAGES = {
    "First page": "/dcrs/?status=all",
    "Last page": "/dcrs/?status=all&page=100000",
    "Search for a word": "/dcrs/?status=all&q=chart",
    "Waiting for me": "/dcrs/",
}


def grow_to(size: int, random: Random) -> None:
    """Add made-up DCRs until there are this many."""
    from crfs.models import Dcr, Record
    from hobit import clock
    from hobit.accounts.models import User

    records = list(Record.objects.all())
    monitor = User.objects.get(username="monitor")

    def made_up(number: int) -> Dcr:
        record = random.choice(records)
        at = clock.now() - timedelta(days=random.uniform(0, 400))
        return Dcr(
            code=f"Q-{number:08}",
            subject_id=record.subject_id,
            visit=record.visit,
            form=record.form,
            instance=record.instance,
            question=random.choice(("Please check this against the chart.", "Please confirm.")),
            values_when_raised=record.values,
            raised_by=monitor,
            status=random.choice((*Dcr.ISSUED, Dcr.Status.CLOSED)),
            raised_at=at,
            issued_at=at,
            moved_at=at,
        )

    new_dcrs = [made_up(number) for number in range(Dcr.objects.count(), size)]
    Dcr.objects.bulk_create(new_dcrs, batch_size=500)
    with connection.cursor() as cursor:
        cursor.execute("VACUUM ANALYZE")


def median_milliseconds(client: Client, address: str) -> float:
    times = []
    for _ in range(REQUESTS):
        start = time.perf_counter()
        assert client.get(address).status_code == 200
        times.append(time.perf_counter() - start)
    return median(times) * 1000


def main() -> None:
    from demo.build import build_demo
    from hobit.accounts.models import User
    from hobit.embedded import services
    from operations.installation import bring_up_to_date

    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        build_demo(password="benchmark", subjects=6)
        client = Client(HTTP_HOST="localhost")
        random = Random(1)
        times = []
        client.force_login(User.objects.get(username="data-manager"))
        for size in SIZES:
            grow_to(size, random)
            times.append({name: median_milliseconds(client, address) for name, address in PAGES.items()})
        for name in PAGES:
            few = times[0][name]
            many = times[-1][name]
            print(f"{name:20}{few:5.0f} ms at {SIZES[0]}{many:5.0f} ms at {SIZES[-1]:,}  {many / few:.1f}x")
        connection.close()


if __name__ == "__main__":
    for variable in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory(prefix="hobit-benchmark-") as home:
        os.environ.update(DJANGO_SETTINGS_MODULE="hobit.settings", HOBIT_HOME=home)
        django.setup()
        main()
