import json
from io import StringIO

import pytest
from django.core.management import CommandError, call_command

from adaptive.engine import pymc_engine
from adaptive.engine.pymc_engine.sampling import Effort
from hobit.errors import HobitError
from tests.adaptive.engine.examples import REFERENCES

pytestmark = pytest.mark.xdist_group("pymc")
FIRST_INTERIM = str(REFERENCES / "first-interim.csv")


class Terminal(StringIO):
    def isatty(self):
        return True


@pytest.fixture
def one_batch(monkeypatch):
    monkeypatch.setattr(pymc_engine, "FULL_EFFORT", Effort(batches=1))


CASES = {
    "first-interim": [],
    "mid-trial-harm": ["--seed", "0"],
    "mid-trial-large": ["--seed", "4294967295"],
    "with-deaths": [],
    "final-plateau": ["--final"],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(case, engine, marks=[pytest.mark.long] * (engine == "pymc" and case != "with-deaths"))
        for case in CASES
        for engine in ("pymc", "fast")
    ],
)
def test_the_result_matches_the_reference_posterior(case, engine, capfd):
    options = CASES[case]
    reference = json.loads((REFERENCES / f"{case}.json").read_text())

    call_command("analyze", str(REFERENCES / f"{case}.csv"), "--json", "--engine", engine, *options)

    printed, noise = capfd.readouterr()
    result = json.loads(printed)
    assert noise == ""
    assert (result["best_arm"], result["decision"]) == (reference["best_arm"], reference["decision"])
    for arm, expected in zip(result["arms"], reference["arms"], strict=True):
        lower = arm.pop("lower")
        upper = arm.pop("upper")
        assert arm == pytest.approx(expected, abs=0.015)
        assert 0 < lower < arm["mean"] < upper < 1
    assert ("contrasts" in result) == ("--final" in options)
    assert sum(arm["allocation"] for arm in result["arms"]) == pytest.approx(1)
    assert ("pymc" in result["versions"]) == (engine == "pymc")


def test_without_json_it_prints_a_table_and_shows_progress_on_a_terminal(one_batch):
    output = StringIO()
    terminal = Terminal()

    call_command("analyze", FIRST_INTERIM, "--seed", "7", stdout=output, stderr=terminal)

    lines = output.getvalue().splitlines()
    assert " ".join(lines[0].split()) == "arm enrolled mean sd p_best p_better p_phase3 allocation"
    assert lines[1].split()[:3] + lines[1].split()[5:] == ["1", "Control", "11", "-", "-", "-", "0.200"]
    assert lines[10:12] == ["Best arm: 8 (2.5 ATA + NBH)", "Decision: continue"]
    assert lines[12].endswith("0 divergences (seed 7)")
    assert "Sampling batch 1 of 1" in terminal.getvalue()
    assert terminal.getvalue().endswith("\r\x1b[K")


def test_failed_diagnostics_give_a_message_and_no_result(monkeypatch):
    monkeypatch.setattr(pymc_engine, "FULL_EFFORT", Effort(batches=1, draws=10))
    output = StringIO()

    with pytest.raises(HobitError, match=r"failed its diagnostics.*Too few effective draws"):
        call_command("analyze", FIRST_INTERIM, "--json", stdout=output)

    assert output.getvalue() == ""


def test_a_mistake_in_the_file_is_refused_before_the_engine_is_loaded(tmp_path, monkeypatch):
    monkeypatch.delattr(pymc_engine, "analyze")
    path = tmp_path / "trial.csv"
    path.write_text("subject,arm,day1,month1,month3,month6\nA,9,1,1,1,1\n")

    with pytest.raises(HobitError, match="row 2, column 'arm': '9' is not an arm"):
        call_command("analyze", str(path))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(HobitError, match=r"absent\.csv"):
        call_command("analyze", str(tmp_path / "absent.csv"))


@pytest.mark.parametrize("seed", ["-1", "4294967296", "x"])
def test_a_seed_out_of_range_is_refused(seed):
    with pytest.raises(CommandError, match="from 0 to 4294967295"):
        call_command("analyze", FIRST_INTERIM, f"--seed={seed}")
