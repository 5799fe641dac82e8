"""Deletes expired sessions and counts of failed attempts, every hour."""

from django.contrib.sessions.models import Session

from hobit import clock
from hobit.accounts.models import Attempts
from hobit.celery import task


@task(every_seconds=3600)
def forget_what_has_expired() -> None:
    Session.objects.filter(expire_date__lt=clock.now()).delete()
    Attempts.objects.filter(ends_at__lt=clock.now()).delete()
