"""What `hobit check_study` refuses under `[guidelines]`."""

import json

import pytest

from tests.monitoring.rules.test_definition import mistakes, search  # noqa: F401


def guidelines(alike=("icp",), excused="", **changes):
    section = {"visits": ["day1"], "recorded_alike": alike, "excused_when": excused}
    goal = {"name": "g", "label": "L", "field": "icp", "departs_when": "true"} | changes
    lines = ["[guidelines]", *(f"{key} = {json.dumps(value)}" for key, value in section.items())]
    lines += ["[[guidelines.goals]]", *(f"{key} = {json.dumps(value)}" for key, value in goal.items())]
    return "\n".join(lines) + "\n"


def listing(name):
    return guidelines(alike=["icp", "feeding_routes", name])


MISTAKES = [
    (guidelines(field="ipc"), "goals[g].field: there is no field named 'ipc'"),
    (guidelines(field="session_icp"), "goals[g].field: should be a field of a site's form that does not repeat"),
    (guidelines(field="gose_date"), "goals[g].field: should be a field of a site's form"),
    (guidelines(field="treatment_end_reason"), "goals[g].field: 'treatment_end_reason': some arms may lack"),
    (guidelines(field="map"), "goals[g].field: 'map': the form 'hourly' reveals the arm"),
    (guidelines(visits=["day7"]), "goals[g].visits: the form 'hourly' is not at a visit named 'day7'"),
    (guidelines(visits=["day1", "day1"]), "goals[g].visits: 'day1' is listed twice"),
    (guidelines(field="age", visits=["screening"]), "goals[g].visits: the visit 'screening' has no study day"),
    (guidelines(field="vital_spo2", readings=2), "goals[g].readings: 'vital_spo2' is not in a grid"),
    (guidelines(readings=0), "goals[g].readings: should be greater than or equal to 1"),
    (guidelines(departs_when="[icp] >"), "goals[g].departs_when: "),
    (guidelines(departs_when="[arm_number] > 1"), "goals[g].departs_when: [arm_number]: this reveals the arm"),
    (guidelines(departs_when="[s]") + search("icp", "true"), "goals[g].departs_when: [s]: this reveals the arm"),
    (guidelines(departs_when="[fio2] > 60"), "goals[g].departs_when: [fio2]: the form 'hourly' reveals the arm"),
    (guidelines(departs_when="max([session_icp]) > 20"), "goals[g].departs_when: [session_icp]: some arms may lack the form 'session'"),
    (guidelines(departs_when="[month6][gose] = 1"), "goals[g].departs_when: [month6][gose]: this is not a field of a site's form"),
    (guidelines(departs_when="count([day1][icp]) < 24"), "goals[g].departs_when: [day1][icp]: this reads a whole column"),
    (guidelines(field="vital_spo2", departs_when="count([icp]) < 24"), "goals[g].departs_when: [icp]: this reads a whole column"),
    (guidelines(label="High after a dive"), "goals[g].label: 'dive' hints at the arm"),
    (guidelines(excused="[arm_pressure] > 0"), "excused_when: [arm_pressure]: this reveals the arm"),
    (guidelines(excused="count([icp]) < 24"), "excused_when: [icp]: this reads a whole column"),
    (listing("mpa"), "recorded_alike: there is no field named 'mpa'"),
    (listing("session_icp"), "recorded_alike: 'session_icp' is on the form 'session', which some arms may lack"),
    (listing("fio2"), "recorded_alike: 'fio2' shows the oxygen"),
    (listing("lung_pao2"), "recorded_alike: 'lung_pao2' shows the oxygen"),
    (listing("procedure_at"), "recorded_alike: 'procedure_at' is a time or free text"),
    (listing("feeding_pauses"), "recorded_alike: 'feeding_pauses' speaks of"),
    (listing("cpp"), "recorded_alike: 'cpp' depends on 'map', which is not listed"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), MISTAKES, ids=[expected for _, expected in MISTAKES])
def test_a_goal_that_is_wrong_or_could_reveal_an_arm_is_refused(mistakes, text, expected):  # noqa: F811
    (mistake,) = mistakes(text)
    assert mistake.startswith(f"monitoring.toml: guidelines.{expected}")
