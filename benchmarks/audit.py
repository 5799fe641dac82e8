"""Measures the audit chain for docs/sponsor/figures.md, in a data folder of its own: python
benchmarks/audit.py
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median, quantiles

import django
from django.conf import settings
from django.db import connection

SIZES = (100_000, 1_000_000)
CHANGES_PER_ROW = 8
SAVES = 150
ROUNDS = 3
# The columns in which a copy differs. It is another subject's, because a save reads all of its subject's.
OWN_COLUMNS = "jsonb_build_object('id', number, 'instance', number, 'subject_id', 2)"
# Copies of one record and of its entries, written directly to keep the setup short.
COPIES = f"""
    SET LOCAL session_replication_role = replica;
    ALTER TABLE crfs_record DISABLE TRIGGER audit_change;
    INSERT INTO crfs_record
    SELECT copy.* FROM crfs_record AS pattern, generate_series(%(first)s, %(last)s) AS number,
        jsonb_populate_record(pattern, {OWN_COLUMNS}) AS copy
    WHERE pattern.id = %(pattern)s;
    ALTER TABLE crfs_record ENABLE ALWAYS TRIGGER audit_change;
    INSERT INTO audit_entry (
        at, transaction_id, actor, user_id, reason, software_version, operation, table_name, row_id,
        subject_id, old, new
    )
    SELECT at, transaction_id, actor, user_id, reason, software_version, operation, table_name, number,
        subject_id, old,
        CASE WHEN old IS NULL THEN new || {OWN_COLUMNS} ELSE new END
    FROM audit_entry, generate_series(%(first)s, %(last)s) AS number
    WHERE table_name = 'crfs_record' AND row_id = %(pattern)s ORDER BY id, number
"""


def timed(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def grow_to(size: int, pattern: int) -> None:
    """Copy the record with the id `pattern`, and its entries, until the audit trail has about this size."""
    from hobit.audit.models import AuditEntry

    entries = AuditEntry.objects.count()
    entries_per_copy = AuditEntry.objects.filter(table_name="crfs_record", row_id=pattern).count()
    copies = (size - entries) // entries_per_copy
    with connection.cursor() as cursor:
        cursor.execute(COPIES, {"pattern": pattern, "first": size, "last": size + copies})
        cursor.execute("VACUUM ANALYZE")


def save(record_id: int) -> float:
    """Change one answer of the record, and return the seconds that the save took."""
    from crfs.actions import Entry, save_record
    from crfs.models import Record

    record = Record.objects.select_related("subject", "saved_by").get(pk=record_id)
    entry = Entry({"education_years": str(record.revision % 20)}, record.revision, False)
    place = {"subject": record.subject, "visit": record.visit, "form": record.form, "instance": 1}
    return timed(lambda: save_record(**place, entry=entry, reason="Benchmark", by=record.saved_by))


def child(job: str) -> None:
    """Run one job in this fresh process, and print its seconds and peak megabytes."""
    from hobit.audit.links import ENTRY_COLUMNS
    from hobit.audit.sealing import seal_outstanding
    from hobit.audit.verification import verify
    from hobit.database.queries import stream

    def read() -> None:
        for _ in stream(f"SELECT {ENTRY_COLUMNS} FROM audit_entry AS entry ORDER BY id"):
            pass

    def check() -> None:
        assert not verify().problems

    def spin() -> None:
        while True:
            pass

    print("ready", flush=True)
    jobs = {"read": read, "seal": seal_outstanding, "verify": check, "spin": spin}
    seconds = timed(jobs[job])
    # Linux carries ru_maxrss over from the parent, so it is read from /proc.
    status = Path("/proc/self/status").read_text()
    [peak_kilobytes] = re.findall(r"VmHWM:\s+(\d+)", status)
    print(seconds, int(peak_kilobytes) / 1024)


def start(job: str) -> subprocess.Popen[str]:
    """Start a job in a child process, and return once it is ready."""
    process = subprocess.Popen([sys.executable, __file__, job], stdout=subprocess.PIPE, text=True)
    assert process.stdout and process.stdout.readline() == "ready\n"
    return process


def measure(job: str) -> tuple[float, float]:
    output, _ = start(job).communicate()
    seconds, megabytes = output.split()
    return float(seconds), float(megabytes)


def compare_saves(record_id: int) -> None:
    """Time saves alone, beside a busy loop and beside sealing.

    The busy loop separates the cost of sharing the processor from that of waiting on the database.
    """
    times: dict[str, list[float]] = {"": [], "spin": [], "seal": []}
    for _ in range(ROUNDS):
        for job, save_times in times.items():
            other = start(job) if job else None
            save_times += [save(record_id) for _ in range(SAVES)]
            if other:
                assert other.poll() is None, "The backlog ran out."
                other.kill()
                other.wait()
    for job, save_times in times.items():
        middle = median(save_times)
        slow = quantiles(save_times, n=100)[98]
        print(
            f"Save beside {job or 'nothing':8} median {middle * 1000:.1f} ms "
            f"({middle / median(times['']):.2f}x), 99th percentile {slow * 1000:.1f} ms"
        )


def main() -> None:
    from crfs.models import Record
    from demo.build import build_demo
    from hobit.audit.models import AuditEntry, Seal
    from hobit.audit.sealing import seal_outstanding
    from hobit.embedded import services
    from operations.installation import bring_up_to_date

    with services.running(settings.HOBIT_HOME):
        bring_up_to_date(settings.HOBIT_STUDY)
        build_demo(password="benchmark", subjects=6)
        pattern = Record.objects.filter(form="demographics").earliest("pk").pk
        Record.objects.filter(pk=pattern).update(submitted_at=None, submitted_by=None)
        for _ in range(CHANGES_PER_ROW):
            save(pattern)
        for size in SIZES:
            grow_to(size, pattern)
            if size == SIZES[-1]:
                compare_saves(pattern)
            entries = AuditEntry.objects.count()
            print(f"{entries:,} entries, {entries - Seal.objects.count():,} to seal")
            results = {job: measure(job) for job in ("read", "seal", "verify")}
            read_seconds, _ = results["read"]
            for job, (seconds, megabytes) in results.items():
                print(f"  {job:8}{seconds:6.1f} s {seconds / read_seconds:5.1f}x {megabytes:5.0f} MB")
            idle = median(timed(seal_outstanding) for _ in range(20))
            print(f"  nothing to seal: {idle * 1000:.1f} ms", flush=True)
        connection.close()


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "hobit.settings"
    if sys.argv[1:]:
        django.setup()
        child(sys.argv[1])
    else:
        for variable in ("DATABASE_URL", "REDIS_URL"):
            os.environ.pop(variable, None)
        with tempfile.TemporaryDirectory(prefix="hobit-benchmark-") as home:
            os.environ["HOBIT_HOME"] = home
            django.setup()
            main()
