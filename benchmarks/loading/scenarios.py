"""Runs the three parts of the load benchmark against one trial: one user, a crowd, and every page."""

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
from loading.printing import print_page_survey, print_times
from loading.server import Browser, Failed, Log, Server, serving
from loading.users import Change, Coordinator, changes, hired_monitor, losses
from randomization.state import last_sequence

USERS = 50
FORMS_PER_USER = 4
# The least and the most seconds that a user pauses before a request.
THINKING = (2, 8)
NO_THINKING = (0, 0)
RECORDS_PER_FORM = 12
ALONE_PER_FORM = 24
ALONE_RANDOMIZING = 20
PROBE_SECONDS = 0.1

# One thing that a user does. It adds the times of its requests to the log.
UserAction = Callable[[Log], object]
# A change, with the user who makes it.
Correction = tuple[Coordinator, Change]
# Each user, with the changes that they make.
Workload = list[tuple[Coordinator, list[Change]]]


def measure(parts: list[str], earlier: Survey | None) -> Survey | None:
    """Run the chosen parts, and return the survey of pages if one was made. Exit if there were errors."""
    errors = []
    pages = None
    with serving() as server:
        if "alone" in parts or "crowd" in parts:
            errors += _measure_entry(server, parts)
            print(f"\nPeak memory of the web processes after entry: {server.megabytes()} MB")
        if "pages" in parts:
            pages = survey(server, earlier)
            print_page_survey(pages, earlier)
            errors += _page_errors(pages, earlier)
            print(f"\nPeak memory of the web processes after all pages and PDFs: {server.megabytes()} MB")
    print(f"\nErrors: {len(errors)}", *errors[:20], sep="\n", flush=True)
    if errors:
        raise SystemExit("The run had errors.")
    return pages


def _measure_entry(server: Server, parts: list[str]) -> list[str]:
    """Time data entry and randomization, check that nothing was lost, and return the errors."""
    random = Random(1)
    sequence_before = last_sequence()
    sites = list(Site.objects.all())
    users = [Coordinator.hired(server, number, sites[number % len(sites)]) for number in range(USERS)]
    change_by_record: dict[int, Change] = {}

    def take(candidates: Iterable[Change], count: int) -> list[Change]:
        """Take changes of records that nobody has yet, so that no user meets an edit conflict."""
        unclaimed = (change for change in candidates if change.record.pk not in change_by_record)
        taken = list(islice(unclaimed, count))
        change_by_record.update({change.record.pk: change for change in taken})
        return taken

    workload = [(user, take(changes(random, subject__site=user.site), FORMS_PER_USER)) for user in users]
    user_by_site = {user.site: user for user in users}
    samples_by_form = {}
    for form in installed_forms().names_of(owner="site"):
        sample = take(changes(random, form=form), RECORDS_PER_FORM)
        samples_by_form[form] = [(user_by_site[change.record.subject.site], change) for change in sample]

    warm_up = [(user, own_changes[:1]) for user, own_changes in workload]
    errors = _together(server, warm_up, NO_THINKING, title="")
    if "alone" in parts:
        errors += _alone(server, workload, samples_by_form)
    if "crowd" in parts:
        least, most = THINKING
        errors += _together(server, workload, THINKING, title=f"who think for {least} to {most} s")
        errors += _together(server, workload, NO_THINKING, title="who never pause")

    all_changes = list(change_by_record.values())
    saves = sum(change.saves for change in all_changes)
    assignments = sum(len(user.randomized) for user in users)
    print(f"\nChecked afterward: {saves} saves and {assignments} assignments")
    return [*errors, *losses(all_changes, users, sequence_before)]


def _attempt(log: Log, action: UserAction) -> None:
    try:
        action(log)
    except Failed as failure:
        log.errors.append(str(failure))


def _alone(server: Server, workload: Workload, samples_by_form: dict[str, list[Correction]]) -> list[str]:
    """Time one request at a time, so that no time includes a wait, and return the errors."""
    bare = Browser(server)
    monitor = hired_monitor(server)

    def read_and_correct(user: Coordinator, change: Change, log: Log) -> None:
        monitor.expect(200, log, "read", change.address)
        user.correct(change, log)

    mix: list[Correction] = []
    for user, own_changes in workload:
        mix += [(user, change) for change in own_changes]
    stride = len(mix) // ALONE_RANDOMIZING
    corrections = [(user, partial(user.correct, change)) for user, change in mix]
    randomizations = [(user, user.randomize) for user, _ in mix[::stride]]
    log = _run_in_turn(bare, [*corrections, *randomizations])
    print_times("One user at a time", log)

    print("\n| Form | In the mix | Open ms | × bare | Read ms | × bare | Save ms | × bare |")
    print("|---" * 8 + "|")
    for form, samples in samples_by_form.items():
        if not samples:
            continue
        repeated = islice(cycle(samples), ALONE_PER_FORM)
        actions = [(user, partial(read_and_correct, user, change)) for user, change in repeated]
        form_log = _run_in_turn(bare, actions)
        share = sum(change.record.form == form for _, change in mix) / len(mix)
        _print_form_row(form, share, form_log)
        log.errors += form_log.errors
    return log.errors


def _run_in_turn(bare: Browser, actions: Iterable[tuple[Coordinator, UserAction]]) -> Log:
    """Run the actions one by one, each after a timed request for the bare view."""
    log = Log()
    for user, action in actions:
        # Untimed, so that no timed request has to connect.
        user.browser.ask("/bare/")
        bare.ask("/bare/")
        bare.expect(200, log, "bare", "/bare/")
        _attempt(log, action)
    return log


def _print_form_row(form: str, share: float, log: Log) -> None:
    baseline = median(log.times["bare"])
    cells = []
    for kind in ("open", "read", "save"):
        cost = median(log.times[kind] or [math.nan])
        cells.append(f"{cost:.1f} | {cost / baseline:.1f} |")
    print(f"| {form} | {share:.0%} |", *cells)


def _together(server: Server, workload: Workload, thinking: tuple[int, int], *, title: str) -> list[str]:
    """Have all users at once correct their forms and randomize one patient each, and return the errors.

    Without a title it is a warm-up, and prints nothing.
    """
    log = Log()
    done = threading.Event()

    def work(user: Coordinator, own_changes: list[Change]) -> None:
        user.thinking = thinking
        corrections = [partial(user.correct, change) for change in own_changes]
        actions = [user.randomize, *corrections]
        for action in user.random.sample(actions, len(actions)):
            _attempt(log, action)
        user.thinking = NO_THINKING

    def probe() -> None:
        bare = Browser(server)
        while not done.wait(PROBE_SECONDS):
            _attempt(log, lambda log: bare.expect(200, log, "bare", "/bare/"))

    began = time.monotonic()
    with ThreadPoolExecutor(len(workload) + 1) as pool:
        probing = pool.submit(probe)
        try:
            working = [pool.submit(work, user, own_changes) for user, own_changes in workload]
            for future in working:
                future.result()
        finally:
            done.set()
        probing.result()
    if title:
        requests = sum(len(times) for kind, times in log.times.items() if kind != "bare")
        rate = requests / (time.monotonic() - began)
        print_times(f"{len(workload)} users {title}: {rate:.0f} requests/s", log)
    return log.errors


def _page_errors(pages: Survey, earlier: Survey | None) -> list[str]:
    """List the pages that crashed, and those that take more queries than in the smaller trial."""
    errors = [f"{key}: status {visit.status}" for key, visit in pages.items() if visit.status == 500]
    if earlier:
        for key, before in earlier.items():
            if pages[key].queries > before.queries:
                errors.append(f"{key}: {before.queries} queries became {pages[key].queries}")
    return errors
