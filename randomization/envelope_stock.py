"""Which envelopes a site can use, which it still awaits, and which an order has told it to destroy."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from uuid import UUID

from django.db.models import QuerySet

from hobit import clock
from hobit.trial.models import Site
from randomization.actions.replacements import NOT_REPLACED, REPLACED
from randomization.models import EnrollmentState, Envelope, EnvelopeReplacement
from randomization.state import Enrollment

# How long void envelopes are still named once new ones are on their way.
SHOWN_FOR = timedelta(days=7)


@dataclass(frozen=True)
class Stock:
    """One site's envelopes, by number."""

    site: Site
    envelopes: list[Envelope]
    # When each batch of replacements was sent, or None while it has not been.
    sent_at: dict[UUID, datetime | None]
    is_closed: bool

    @cached_property
    def valid(self) -> list[int]:
        """The numbers of the sealed envelopes that have gone to the site."""
        return [envelope.number for envelope in self._sealed() if self._left_at(envelope)]

    @cached_property
    def awaited(self) -> list[int]:
        """The numbers of the replacements that are still to be sent."""
        return [envelope.number for envelope in self._sealed() if not self._left_at(envelope)]

    @cached_property
    def to_destroy(self) -> list[int]:
        """The numbers that an order voided, until a while after newer envelopes went to the site."""
        numbers = []
        for envelope in self._unused():
            if envelope.void_reason not in (REPLACED, NOT_REPLACED):
                continue
            settled_at = self._settled_at(envelope)
            if settled_at is None or clock.now() < settled_at + SHOWN_FOR:
                numbers.append(envelope.number)
        return numbers

    def _settled_at(self, void: Envelope) -> datetime | None:
        """Return when the site's wait for an envelope in place of this one ended, if it has."""
        newer = [
            envelope for envelope in self.envelopes if void.voided_at and envelope.issued_at >= void.voided_at
        ]
        departures = [self._left_at(envelope) for envelope in newer if envelope.number > void.number]
        first_departure = min(filter(None, departures), default=None)
        if first_departure is None and self.is_closed:
            return void.voided_at
        return first_departure

    def _left_at(self, envelope: Envelope) -> datetime | None:
        """Return when an envelope went to the site. Only replacements are marked as sent."""
        return self.sent_at.get(envelope.batch, envelope.issued_at)

    def _unused(self) -> list[Envelope]:
        return [envelope for envelope in self.envelopes if not hasattr(envelope, "assignment")]

    def _sealed(self) -> list[Envelope]:
        return [envelope for envelope in self._unused() if envelope.voided_at is None]


def stocks_of(envelopes: QuerySet[Envelope]) -> list[Stock]:
    """Return the stock of each site, given all of its envelopes with their sites and assignments."""
    envelopes_by_site: dict[Site, list[Envelope]] = {}
    for envelope in envelopes:
        envelopes_by_site.setdefault(envelope.site, []).append(envelope)
    if not envelopes_by_site:
        return []
    replacements = EnvelopeReplacement.objects.filter(site__in=list(envelopes_by_site))
    sent_at = dict(replacements.values_list("batch", "sent_at"))
    enrollment = Enrollment.now()
    return [
        Stock(site, at_site, sent_at, is_closed=enrollment.state(site) is EnrollmentState.CLOSED)
        for site, at_site in envelopes_by_site.items()
    ]
