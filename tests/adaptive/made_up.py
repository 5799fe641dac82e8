"""Results that no engine computed, for tests of what becomes of a result."""

from adaptive.actions.interims import finish_interim
from adaptive.engine.double_check import DoubleCheck
from adaptive.engine.results import FIGURES, Analysis, ArmResult, Diagnostics
from hobit.audit.actions import WORKER

EQUAL = [0.2] + [0.8 / 7] * 7


def favoring(arm):
    """Control has its share, this arm has 0.5, and the others have 0.05."""
    return [0.2] + [0.5 if number == arm else 0.05 for number in range(2, 9)]


def made_up(best_arm=2, decision="continue", *, is_comparable=True, shares=None):
    arms = tuple(
        ArmResult(arm, 0, 0.5, 0.1, 0.1, 0.6, 0.5, share, lower=0.25, upper=0.65)
        for arm, share in enumerate(shares or favoring(best_arm), start=1)
    )
    errors = {name: [0.001] * 7 for name in FIGURES}
    analysis = Analysis(best_arm, decision, arms, Diagnostics(1.0, 9000, 0), {}, errors, False, is_comparable)
    return DoubleCheck(analysis, analysis)


def finish(interim, *args, **options):
    finish_interim(number=interim.number, checked=made_up(*args, **options), by=WORKER)
    interim.refresh_from_db()
    return interim
