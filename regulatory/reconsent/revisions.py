"""Decides which of a site's consent forms answer an order, and what the site still has to do."""

from dataclasses import dataclass
from datetime import date, timedelta

from hobit.trial.models import Site
from regulatory.models import Document
from regulatory.reconsent.models import ReconsentOrder


@dataclass(frozen=True)
class RevisedForm:
    """The consent form with which a site has answered an order."""

    order: ReconsentOrder
    document: Document
    # The first day on which a signature on it counts. That is never before the order.
    starts_on: date


@dataclass(frozen=True)
class SiteRevision:
    """Where one site stands with the orders that are not cancelled."""

    site: Site
    # Oldest first. There is at least one.
    orders: list[ReconsentOrder]
    # All the site's consent forms, withdrawn ones too, in the order in which they replace each other.
    forms: list[Document]

    def form_for(self, order: ReconsentOrder) -> RevisedForm | None:
        """Return the first form that answers the order and is not withdrawn, if there is one."""
        for form in self.forms:
            if form.withdrawn_at is None and self._answers(order, form):
                return RevisedForm(order, form, max(form.valid_from, self._day_of(order)))
        return None

    @property
    def latest_form(self) -> RevisedForm | None:
        """The form for the latest order that the site has answered. It is the one that subjects sign."""
        for order in reversed(self.orders):
            if form := self.form_for(order):
                return form
        return None

    @property
    def unanswered(self) -> list[ReconsentOrder]:
        """The orders that still need a form, oldest first. One form can answer them all."""
        latest_form = self.latest_form
        if latest_form is None:
            return self.orders
        return [order for order in self.orders if order.pk > latest_form.order.pk]

    def due_on(self, opened_on: date | None) -> date | None:
        """Return the earliest deadline for a form, or None if none is needed.

        A site that was first activated after an order has the full time from that day.
        """
        deadlines = []
        for order in self.unanswered:
            counted_from = max(self._day_of(order), opened_on or date.min)
            deadlines.append(counted_from + timedelta(days=order.days_allowed))
        return min(deadlines, default=None)

    def times_reopened(self, order: ReconsentOrder) -> int:
        """Return how many forms that answered the order have been withdrawn."""
        return sum(1 for form in self.forms if form.withdrawn_at and self._answers(order, form))

    def _answers(self, order: ReconsentOrder, form: Document) -> bool:
        if form.recorded_at < order.ordered_at:
            return False
        if form.needs_reconsent:
            # Whoever recorded it says that it is a revision, whatever its date and version.
            return True
        if form.valid_from < self._day_of(order):
            # An old form that was filed late.
            return False
        old_forms = self._forms_before(order) or self._forms_recorded_before(form)
        if not old_forms:
            # With nothing to compare it with, it may well be the old form.
            return False
        # The IRB's yearly renewal of the old form is not a revision.
        return all(_is_newer(form, old_form) for old_form in old_forms)

    def _forms_recorded_before(self, form: Document) -> list[Document]:
        return [other for other in self.forms if other.withdrawn_at is None and other.pk < form.pk]

    def _forms_before(self, order: ReconsentOrder) -> list[Document]:
        """Return the forms that the site had at the time of the order, even if they were filed later."""
        standing = [form for form in self.forms if form.withdrawn_at is None]
        day = self._day_of(order)
        return [form for form in standing if form.recorded_at < order.ordered_at or form.valid_from < day]

    def _day_of(self, order: ReconsentOrder) -> date:
        return self.site.date_of(order.ordered_at)


def _is_newer(form: Document, other: Document) -> bool:
    """Compare two forms by version number or, if either has none, by reference."""
    if form.known_version is not None and other.known_version is not None:
        return form.known_version > other.known_version
    return form.reference.casefold() != other.reference.casefold()
