"""A study's rules for monitoring: the optional `monitoring.toml` in its folder."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from django.conf import settings

from crfs.definitions.folder import StudyFolder
from hobit.trial.study.files import InvalidStudy, Mistake, load_optional
from monitoring.guidelines.references import GuidelineChecker
from monitoring.rules.references import MonitoringChecker
from monitoring.rules.schema import MONITORING_FILE, Monitoring


def _read(folder: Path) -> Monitoring:
    return load_optional(folder, MONITORING_FILE, Monitoring) or Monitoring()


_load = cache(_read)


def current_monitoring() -> Monitoring:
    """Return the rules of the study in use. The file is read once."""
    return _load(settings.HOBIT_STUDY)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield the mistakes in a study folder's `monitoring.toml`."""
    try:
        monitoring = _read(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    problems = list(MonitoringChecker(folder, monitoring).mistakes())
    if not problems:
        problems = list(GuidelineChecker(folder, monitoring).mistakes())
    for key, message in problems:
        yield Mistake(MONITORING_FILE, key, message)
