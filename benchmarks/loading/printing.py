"""Prints the load benchmark's measurements as Markdown tables."""

import math
from statistics import median

from loading.pages import Survey
from loading.server import Log

REQUEST_KINDS = ("bare", "open", "check", "save", "subject's page", "screen", "randomize")
SLOWEST = 12
NOTABLE_MEGABYTES = 5


def print_times(title: str, log: Log) -> None:
    print(f"\n{title}, {len(log.errors)} errors\n")
    print("| Request | Count | Median ms | 95% ms | Median × bare |\n|---|---|---|---|---|")
    for kind in REQUEST_KINDS:
        times = sorted(log.times[kind])
        if not times:
            continue
        middle = median(times)
        percentile_95 = times[math.ceil(0.95 * len(times)) - 1]
        ratio = middle / median(log.times["bare"])
        print(f"| {kind} | {len(times)} | {middle:.1f} | {percentile_95:.1f} | {ratio:.1f} |", flush=True)


def print_page_survey(pages: Survey, earlier: Survey | None) -> None:
    """Print the slowest pages, and each page at which the peak memory jumped."""
    print(f"\nThe slowest of {len(pages)} pages, each for the role that waits longest\n")
    print("| Page | Role | ms | At the smaller size | Queries |\n|---|---|---|---|---|")
    slowest_first = sorted(pages, key=lambda key: pages[key].milliseconds, reverse=True)
    slowest_user_by_address: dict[str, str] = {}
    for username, address in slowest_first:
        slowest_user_by_address.setdefault(address, username)
    for address, username in list(slowest_user_by_address.items())[:SLOWEST]:
        visit = pages[username, address]
        before = f"{earlier[username, address].milliseconds:.0f}" if earlier else ""
        print(f"| {address} | {username} | {visit.milliseconds:.0f} | {before} | {visit.queries} |")

    peak = 0
    for key, visit in pages.items():
        if peak and visit.megabytes >= peak + NOTABLE_MEGABYTES:
            print(f"Peak memory rose to {visit.megabytes} MB at {key}")
        peak = visit.megabytes
