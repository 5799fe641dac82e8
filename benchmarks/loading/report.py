"""Runs the three parts against one trial, and prints their tables."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from random import Random
from statistics import median

from crfs.casebooks.catalog import installed_forms
from hobit.trial.models import Site
from loading.pages import Survey, survey
from loading.server import Browser, Failed, Log, Server, serving
from loading.users import Change, Coordinator, changes, hired_monitor, losses
from randomization.models import Assignment

USERS, FORMS_EACH = 50, 4
THINKING = (2, 8)
RECORDS_PER_FORM, ALONE_PER_FORM, ALONE_RANDOMIZING = 12, 24, 20
PROBE_SECONDS = 0.1
SLOWEST = 12


def measure(parts: list[str], earlier: Survey | None) -> Survey | None:
    """Exits, after the tables, if anything went wrong."""
    errors, pages = [], None
    with serving() as server:
        if "alone" in parts or "crowd" in parts:
            errors += _enter(server, parts)
            print(f"\nPeak memory of the web processes after entry: {server.megabytes()} MB")
        if "pages" in parts:
            pages = survey(server, earlier)
            errors += _compare(pages, earlier)
            print(f"\nPeak memory of the web processes after all pages and PDFs: {server.megabytes()} MB")
    print(f"\nErrors: {len(errors)}", *errors[:20], sep="\n", flush=True)
    if errors:
        raise SystemExit("The run had errors.")
    return pages


def _enter(server: Server, parts: list[str]) -> list[str]:
    random, enrolled = Random(1), Assignment.objects.count()
    sites = list(Site.objects.all())
    users = [Coordinator.hired(server, number, sites[number % len(sites)]) for number in range(USERS)]
    made: dict[int, Change] = {}

    def take(found: Iterable[Change], count: int) -> list[Change]:
        """No two users share a record, so none meets an edit conflict."""
        fresh = (made.setdefault(each.record.pk, each) for each in found if each.record.pk not in made)
        return list(islice(fresh, count))

    work = [(user, take(changes(random, subject__site=user.site), FORMS_EACH)) for user in users]
    by_site = {user.site: user for user in users}
    samples = {
        form: [
            (by_site[each.record.subject.site], each)
            for each in take(changes(random, form=form), RECORDS_PER_FORM)
        ]
        for form in installed_forms().names_of(owner="site")
    }
    errors = _together(server, [(user, own[:1]) for user, own in work], (0, 0), "")
    if "alone" in parts:
        errors += _alone(server, [(user, each) for user, own in work for each in own], samples)
    if "crowd" in parts:
        errors += _together(server, work, THINKING, "who think for {} to {} s".format(*THINKING))
        errors += _together(server, work, (0, 0), "who never pause")
    saves, assigned = sum(each.saves for each in made.values()), sum(len(user.randomized) for user in users)
    print(f"\nChecked afterward: {saves} saves and {assigned} assignments")
    return [*errors, *losses(list(made.values()), users, enrolled)]


def _attempt(log: Log, act: Callable[[Log], object]) -> None:
    try:
        act(log)
    except Failed as failure:
        log.errors.append(str(failure))


def _alone(
    server: Server,
    mix: list[tuple[Coordinator, Change]],
    samples: dict[str, list[tuple[Coordinator, Change]]],
) -> list[str]:
    """One request at a time, so that times are costs. Each has a bare request beside it."""
    bare, monitor = Browser(server), hired_monitor(server)

    def run(steps: Iterable[tuple[Coordinator, Callable[[Log], object]]]) -> Log:
        log = Log()
        for user, step in steps:
            # Untimed, so that no timed request has to connect.
            user.browser.ask("/bare/")
            bare.ask("/bare/")
            bare.expect(200, log, "bare", "/bare/")
            _attempt(log, step)
        return log

    def read_and_correct(user: Coordinator, change: Change, log: Log) -> None:
        monitor.expect(200, log, "read", change.address)
        user.correct(change, log)

    log = run(
        [(user, partial(user.correct, each)) for user, each in mix]
        + [(user, user.randomize) for user, _ in mix[:: len(mix) // ALONE_RANDOMIZING]]
    )
    _print_times("One user at a time", log)
    print("\n| Form | In the mix | Open ms | × bare | Read ms | × bare | Save ms | × bare |")
    print("|---" * 8 + "|")
    for form, own in samples.items():
        if own:
            one = run(
                (user, partial(read_and_correct, user, each))
                for user, each in islice(cycle(own), ALONE_PER_FORM)
            )
            base, *costs = (
                median(one.times[kind] or [math.nan]) for kind in ("bare", "open", "read", "save")
            )
            share = sum(each.record.form == form for _, each in mix) / len(mix)
            print(f"| {form} | {share:.0%} |", *(f"{cost:.1f} | {cost / base:.1f} |" for cost in costs))
            log.errors += one.errors
    return log.errors


def _together(
    server: Server, work: list[tuple[Coordinator, list[Change]]], thinking: tuple[int, int], title: str
) -> list[str]:
    """Each user corrects their forms and randomizes one patient, in any order. No title: only a warm-up."""
    log, done = Log(), threading.Event()

    def act(user: Coordinator, own: list[Change]) -> None:
        user.thinking = thinking
        steps = [user.randomize, *(partial(user.correct, each) for each in own)]
        for step in user.random.sample(steps, len(steps)):
            _attempt(log, step)
        user.thinking = (0, 0)

    def probe() -> None:
        bare = Browser(server)
        while not done.wait(PROBE_SECONDS):
            _attempt(log, lambda log: bare.expect(200, log, "bare", "/bare/"))

    began = time.monotonic()
    with ThreadPoolExecutor(len(work) + 1) as pool:
        probing = pool.submit(probe)
        try:
            list(pool.map(act, *zip(*work, strict=True)))
        finally:
            done.set()
        probing.result()
    requests = sum(len(times) for kind, times in log.times.items() if kind != "bare")
    if title:
        _print_times(
            f"{len(work)} users {title}: {requests / (time.monotonic() - began):.0f} requests/s", log
        )
    return log.errors


def _print_times(title: str, log: Log) -> None:
    print(f"\n{title}, {len(log.errors)} errors\n")
    print("| Request | Count | Median ms | 95% ms | Median × bare |\n|---|---|---|---|---|")
    for kind in ("bare", "open", "check", "save", "subject's page", "screen", "randomize"):
        if times := sorted(log.times[kind]):
            high, ratio = times[math.ceil(0.95 * len(times)) - 1], median(times) / median(log.times["bare"])
            print(f"| {kind} | {len(times)} | {median(times):.1f} | {high:.1f} | {ratio:.1f} |", flush=True)


def _compare(pages: Survey, earlier: Survey | None) -> list[str]:
    print(f"\nThe slowest of {len(pages)} pages, each for the role that waits longest\n")
    print("| Page | Role | ms | At the smaller size | Queries |\n|---|---|---|---|---|")
    longest = {key[1]: key for key in sorted(pages, key=lambda key: pages[key].milliseconds)}
    for key in sorted(longest.values(), key=lambda key: -pages[key].milliseconds)[:SLOWEST]:
        before = f"{earlier[key].milliseconds:.0f}" if earlier else ""
        print(f"| {key[1]} | {key[0]} | {pages[key].milliseconds:.0f} | {before} | {pages[key].queries} |")
    peak = 0
    for key, visit in pages.items():
        if peak and visit.megabytes >= peak + 5:
            print(f"Peak memory rose to {visit.megabytes} MB at {key}")
        peak = visit.megabytes
    errors = [f"{key}: status {visit.status}" for key, visit in pages.items() if visit.status == 500]
    return errors + [
        f"{key}: {before.queries} queries became {pages[key].queries}"
        for key, before in (earlier or {}).items()
        if pages[key].queries > before.queries
    ]
