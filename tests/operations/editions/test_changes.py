import pytest
from hypothesis import given
from hypothesis import strategies as st

from crfs.definitions.folder import read_folder
from operations.editions.changes import _table_changes, describe_changes
from operations.editions.installed import definition_of
from tests.operations.editions.steps import RELEASED, edited

OLD = RELEASED / "boost3"
NEW_FIELD = '\n[[fields]]\nname = "remark"\nlabel = "Any remark?"\ntype = "text"\n\n[[fields]]'


def changes(before, after):
    return describe_changes(definition_of(read_folder(before)), before, read_folder(after))


@pytest.mark.parametrize(
    ("file", "old", "new", "forward", "backward"),
    [
        ("forms/deviation.toml", "\n[[fields]]", NEW_FIELD, '  field remark ("Any remark?") added', '  field remark ("Any remark?") removed'),
        ("forms/deviation.toml", 'label = "', 'label = "Now ', "label reworded from", 'label reworded from "Now '),
        ("forms/deviation.toml", "version = 1", "version = 2", "from version 1 to 2", "from version 2 to 1"),
        ("study.toml", "max_subjects = ", "max_subjects = 1", "  trial.max_subjects changed from", "  trial.max_subjects changed from 1"),
        ("study.toml", "[trial]", "# A comment\n[trial]", "study.toml: no change in meaning", "study.toml: no change in meaning"),
        ("monitoring.toml", 'why = "', 'why = "Now ', 'plan gains {"form": "eligibility", "why": "Now ', 'loses {"form": "eligibility", "why": "Now '),
    ],
)  # fmt: skip
def test_the_preview_names_each_change_and_no_other(tmp_path, file, old, new, forward, backward):
    amended = edited(OLD, tmp_path / "amended", file, old, new)
    for lines, words in ((changes(OLD, amended), forward), (changes(amended, OLD), backward)):
        assert lines[0].startswith(file) and words in lines[-1] and len(lines) <= 2


def test_the_preview_names_files_that_come_and_go(tmp_path):
    amended = edited(OLD, tmp_path / "amended", "study.toml", "", "")
    assert changes(OLD, amended) == []
    (amended / "notes.txt").write_text("Ours")
    assert (changes(OLD, amended), changes(amended, OLD)) == (["notes.txt: added"], ["notes.txt: removed"])


KEYS = st.sampled_from(["name", "label", "fields"])
VALUES = st.recursive(
    st.sampled_from([0, 2, False, "", "a", "b"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(KEYS, VALUES), st.dictionaries(KEYS, VALUES))
def test_no_difference_goes_unmentioned(before, after):
    assert bool(list(_table_changes("", before, after))) == (before != after)
