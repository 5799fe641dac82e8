"""Finds the sites whose share of days with a departure is clearly above the other sites'.

One subject's days go together, so the unit is the subject: each gives one share, however many days they have.
"""

from collections import defaultdict
from collections.abc import Iterable
from math import sqrt
from statistics import fmean, stdev

from monitoring.guidelines.selectors import GoalDay, tallies

MIN_SUBJECTS = 5
MIN_SUBJECTS_DEPARTING = 3
MIN_GAP = 0.15
# More than the usual two, because every site is tested.
MIN_STANDARD_ERRORS = 3
RULE = (
    "A site is marked if its subjects' average share is above that of the other sites' subjects by at least "
    f"{MIN_GAP * 100:.0f} percentage points and {MIN_STANDARD_ERRORS} standard errors. That takes "
    f"{MIN_SUBJECTS} subjects with data on each side, "
    f"and {MIN_SUBJECTS_DEPARTING} at the site with a departure."
)


def outlying_sites(days: Iterable[GoalDay]) -> set[int]:
    """Return the IDs of the sites that meet `RULE`."""
    shares_by_site = defaultdict(list)
    for (site_id, _), tally in tallies(days, lambda day: (day.site_id, day.subject_id)).items():
        shares_by_site[site_id].append(tally.days_departing / tally.days_with_data)
    outlying = set()
    for site_id, own_shares in shares_by_site.items():
        other_shares = []
        for other_id, shares in shares_by_site.items():
            if other_id != site_id:
                other_shares += shares
        if _is_clearly_above(own_shares, other_shares):
            outlying.add(site_id)
    return outlying


def _is_clearly_above(own_shares: list[float], other_shares: list[float]) -> bool:
    if min(len(own_shares), len(other_shares)) < MIN_SUBJECTS:
        return False
    if sum(share > 0 for share in own_shares) < MIN_SUBJECTS_DEPARTING:
        return False
    gap = fmean(own_shares) - fmean(other_shares)
    # The spread of all subjects, because a few at one site can agree by chance.
    spread = stdev(own_shares + other_shares)
    standard_error = spread * sqrt(1 / len(own_shares) + 1 / len(other_shares))
    return gap >= max(MIN_GAP, MIN_STANDARD_ERRORS * standard_error)
