import math
from datetime import UTC, date, datetime, timedelta
from typing import Any

from django import template
from django.utils.safestring import SafeString

from hobit import clock
from hobit.documents.charts import Chart
from hobit.documents.jinja import draw
from hobit.trial import times
from hobit.trial.models import Site

register = template.Library()


@register.simple_tag
def draw_chart(chart: Chart, *, with_key: bool = True) -> SafeString:
    return draw("parts/chart.jinja", chart=chart, with_key=with_key)


@register.filter
def at_site(instant: datetime | None, site: Site | None = None) -> str:
    return times.show_instant(instant, site.zone if site else UTC) if instant else ""


@register.filter
def day(value: date | None, site: Site | None = None) -> str:
    if isinstance(value, datetime):
        value = value.astimezone(site.zone if site else UTC)
    return times.show_date(value) if value else ""


@register.filter
def span(window: Any) -> str:
    """A visit's window. One that opens on its target is a fixed day, with some time allowed for entry."""
    if not window:
        return ""
    opens, closes = window.opens, window.closes
    if opens == window.target:
        return f"{times.show_date(opens)}, enter by {closes.day} {closes:%b}"
    shared = 0 if opens.year != closes.year else 1 if opens.month != closes.month else 2
    return f"{' '.join(times.show_date(opens).split()[: 3 - shared])} to {times.show_date(closes)}"


@register.filter
def hours(window: Any, site: Site) -> str:
    """From the instant `opens` to `closes`, without repeating a date and zone that they share."""
    opens, closes = (each.astimezone(site.zone) for each in (window.opens, window.closes))
    if (opens.date(), opens.tzname()) == (closes.date(), closes.tzname()):
        return f"{times.show_date(opens)}, {opens:%H:%M} to {closes:%H:%M %Z}"
    return f"{times.show_instant(opens, site.zone)} to {closes.day} {closes:%b, %H:%M %Z}"


@register.filter
def from_now(instant: datetime) -> str:
    left = instant - clock.now()
    return (
        f"in {times.show_duration(left)}" if left.total_seconds() >= 0 else f"{times.show_duration(left)} ago"
    )


@register.filter
def decimals(number: float | None, places: int = 3) -> str:
    return "–" if number is None else f"{number:.{places}f}"


@register.filter
def percent(share: float, places: int = 1) -> str:
    """Rounded down, so that 39.99% never reads as a target of 40% that is met."""
    return f"{math.floor(round(share * 100 * 10**places, 6)) / 10**places:.{places}f}%"


@register.filter
def duration(length: timedelta) -> str:
    return times.show_duration(length)


@register.filter
def until(instant: datetime) -> str:
    return times.show_duration(instant - clock.now())
