import pytest

from crfs.definitions.folder import read_folder
from hobit.trial.study.files import InvalidStudy


@pytest.mark.parametrize(
    ("old", "new", "mistake"),
    [
        ('{ date = "death_date" }', '{ date = "deth_date" }', r"sources.died\[1\].*death_date"),
        ('{ date = "death_date" }', '{ date = "end_reason" }', "should be of the type date or datetime"),
        ('{ date = "death_date" }', '{ why = "No reason" }', "needs 'when' or 'date'"),
        ('{ date = "death_date" }', '{ date = "death_date", when = "[age] > 1" }', "of one form"),
        ('{ date = "death_date" }', '{ when = "[death_date] < today()" }', "must not change with time"),
        ('{ date = "death_date" }', '{ when = "[death_date] <" }', r"sources.died\[1\]"),
        ('{ date = "vital_at" }', '{ date = "session_started_at" }', "reveals the arm"),
        ("died = [", "dead = [", "sources.dead"),
        ('"day14"]', '"logs"]', "bedside_visits"),
        ('renewal_form = "consent_log"', 'renewal_form = "gose"', "should be a site's form"),
        ('end_reason = "died"', 'end_reason = "dead"', "fill.died.answers"),
        ('consented_at = "consent_version"', 'death_date = "consent_version"', "versions.death_date"),
        ('= "consent_version"', '= "consent_versoin"', "versions.consented_at.*consent_version"),
        ('= "consent_version"', '= "consent_taker"', "of the type decimal"),
        ('= "consent_version"', '= "reconsent_version"', "filled in once"),
    ],
)
def test_a_mistake_in_the_status_file_is_named(study_folder, old, new, mistake):
    file = study_folder / "status.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InvalidStudy, match=f"(?s)status.toml.*{mistake}"):
        read_folder(study_folder)
