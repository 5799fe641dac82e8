"""The filters and tags that every template can use without loading them."""

import math
from datetime import UTC, date, datetime, timedelta, tzinfo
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
    """Show an instant in the site's time zone, or in UTC if there is no site."""
    if not instant:
        return ""
    return times.show_instant(instant, _zone_of(site))


@register.filter
def day(value: date | None, site: Site | None = None) -> str:
    """Show a date, or the date that an instant has at the site."""
    if not value:
        return ""
    if isinstance(value, datetime):
        value = value.astimezone(_zone_of(site))
    return times.show_date(value)


@register.filter
def span(window: Any) -> str:
    """Show a visit window, without repeating a month or a year that its two ends share."""
    if not window:
        return ""
    opens = window.opens
    closes = window.closes
    first_day = times.show_date(opens)
    # A window that opens on its target is a fixed day, with some time allowed for data entry.
    if opens == window.target:
        return f"{first_day}, enter by {closes.day} {closes:%b}"
    if opens.year == closes.year:
        day_of_month, month, _year = first_day.split()
        first_day = day_of_month if opens.month == closes.month else f"{day_of_month} {month}"
    return f"{first_day} to {times.show_date(closes)}"


@register.filter
def hours(window: Any, site: Site) -> str:
    """Show a window between two instants, without repeating a date and time zone that they share."""
    opens = window.opens.astimezone(site.zone)
    closes = window.closes.astimezone(site.zone)
    if opens.date() == closes.date() and opens.tzname() == closes.tzname():
        return f"{times.show_date(opens)}, {opens:%H:%M} to {closes:%H:%M %Z}"
    return f"{times.show_instant(opens, site.zone)} to {closes.day} {closes:%b, %H:%M %Z}"


@register.filter
def from_now(instant: datetime) -> str:
    """Show an instant as "in 2 h" or "2 h ago"."""
    time_left = instant - clock.now()
    if time_left.total_seconds() >= 0:
        return f"in {times.show_duration(time_left)}"
    return f"{times.show_duration(time_left)} ago"


@register.filter
def decimals(number: float | None, places: int = 3) -> str:
    """Show a number to a fixed count of decimal places, or a dash for None."""
    if number is None:
        return "–"
    return f"{number:.{places}f}"


@register.filter
def percent(share: float, places: int = 1) -> str:
    """Show a share as a percentage, rounded down so that 39.99% never reads as a target of 40% met."""
    scale = 10**places
    # Rounding first keeps 0.29, which a float holds as 0.28999…, from becoming 28.9%.
    scaled = round(share * 100 * scale, 6)
    return f"{math.floor(scaled) / scale:.{places}f}%"


@register.filter
def duration(length: timedelta) -> str:
    return times.show_duration(length)


@register.filter
def until(instant: datetime) -> str:
    """Show how long it is from now until an instant."""
    return times.show_duration(instant - clock.now())


def _zone_of(site: Site | None) -> tzinfo:
    return site.zone if site else UTC
