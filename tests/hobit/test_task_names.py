"""A message that waits in Redis through an upgrade must still find its task."""

from hobit.celery import app

RELEASED = """
adaptive.tasks.sweep_interims
adaptive.tasks.run_interim
adaptive.tasks.sweep_simulations
adaptive.tasks.simulate_block
adverse_events.tasks.chase_clocks
adverse_events.tasks.notice_stray_changes
crfs.tasks.send_digests
exchange.tasks.run_exports
hobit.accounts.tasks.forget_what_has_expired
hobit.audit.tasks.seal_entries
hobit.outbox.tasks.send_due_mail
hobit.regulatory.tasks.send_expiry_reminders
monitoring.tasks.run_due_checks
monitoring.tasks.recheck_recent_changes
operations.backups.tasks.back_up_nightly
operations.health.tasks.check_trail_nightly
randomization.tasks.log_lapsed_screenings
reports.tasks.prepare_reports
"""


def test_every_task_of_an_earlier_release_keeps_its_name():
    app.loader.import_default_modules()
    assert set(RELEASED.split()) - set(app.tasks) == set()
