"""Hide the interims and the simulator in a study that has no adaptive design."""

from django.http import Http404

from hobit.trial.study import current_study


def is_adaptive() -> bool:
    return current_study().design is not None


def adaptive_or_404() -> None:
    if not is_adaptive():
        raise Http404
