"""Mistakes in the required reports of `safety.toml` are named."""

import pytest

from crfs.definitions.folder import read_folder
from hobit.trial.study.files import InvalidStudy


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("working_days = 30", "working_days = 30\nmonths = 1", "either working_days or months"),
        ('tell = ["sponsor"]', 'tell = ["fda"]', "the investigator cannot tell 'fda'"),
        ('tell = ["fda"]\nruns_from = "occurred"', 'tell = ["every_irb"]', "only one report of 'trial_end'"),
        ('name = "final_report"', 'name = "end_notice"', "used twice"),
        ('trigger = "trial_end"', 'trigger = "trial_ends"', "trial_end"),
        ('date_field = "treatment_deviation_date"', 'date_field = "treatment_deviation_kind"', "single date"),
        ('    "ae_narrative",', '    "ae_story",', "no field named 'ae_story'"),
    ],
)
def test_a_mistake_in_the_rules_is_named(old, new, message, study_folder):
    rules = study_folder / "safety.toml"
    rules.write_text(rules.read_text().replace(old, new, 1))
    with pytest.raises(InvalidStudy, match=message):
        read_folder(study_folder)
