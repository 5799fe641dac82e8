"""From the harm on page one of the demo's closed report, to the arm's suspension and the next draw.

It voids the demo's envelopes, so its file's name puts it after the tests that open them.
"""

import re

from playwright.sync_api import expect

from demo.history import HARMFUL_ARM
from hobit.trial.study import current_study
from tests.browser.steps import download, press, randomize, screen, serious_violations
from tests.helpers import pdf_pages

# A line of the table of single arms. Lung events that came by chance can make its organ class the clearer.
PLANTED_HARM = r"(?:Pulmonary dysfunction, [a-z ]+|Any serious: Lungs and airway) ([A-G]) \d+/\d+"


def sign(page, username, button):
    page.get_by_label("Username").fill(username)
    page.get_by_label("Password").fill(page.password)
    press(page, button)


def test_the_board_sees_the_planted_harm_suspends_the_arm_and_the_next_draw_leaves_it_out(
    demo, sign_in, hobit
):
    chair = sign_in("dsmb-member")
    page_one = pdf_pages(download(chair, "Download the closed report"))[0]
    letter = re.search(PLANTED_HARM, page_one)[1]
    chair.get_by_role("link", name="Suspend, resume or drop an arm").click()
    assert serious_violations(chair) == []
    chair.get_by_role("link", name=re.compile(rf"^Suspend (Arm )?{letter}$")).click()
    chair.get_by_label("Reason").fill("Serious lung events")
    sign(chair, "dsmb-member", "Sign and propose")
    expect(chair.get_by_role("status")).to_contain_text("Nothing changes until a second person signs it")
    assert HARMFUL_ARM not in chair.content()

    sponsor = sign_in("principal-investigator")
    sponsor.get_by_role("link", name="Review and sign").click()
    expect(sponsor.locator("h1")).to_have_text(f"Suspend: {HARMFUL_ARM}")
    assert serious_violations(sponsor) == []
    sign(sponsor, "principal-investigator", "Countersign")
    chair.goto("/")
    expect(chair.get_by_text(re.compile(rf"Suspended or dropped: (Arm )?{letter}\."))).to_be_visible()

    coordinator = sign_in("coordinator")
    screen(coordinator, age="43")
    study_id = randomize(coordinator)
    statistician = sign_in("statistician")
    statistician.get_by_role("link", name="Allocation").click()
    draw = statistician.get_by_role("row").filter(has_text=study_id)
    names = [arm.name for arm in current_study().arms]
    chances = dict(zip(names, draw.locator("td.number > span").all_inner_texts(), strict=True))
    assert float(chances[HARMFUL_ARM]) == 0
    assert draw.get_by_role("cell").nth(2).inner_text() != HARMFUL_ARM
    target = statistician.get_by_role("row").filter(has_text="Closed")
    expect(target.get_by_role("cell").nth(1)).to_have_text(f"{HARMFUL_ARM} Closed")
    expect(target.get_by_role("cell").nth(3)).to_have_text("0.000")
    assert hobit("verify_randomization", env=demo.environment).returncode == 0
