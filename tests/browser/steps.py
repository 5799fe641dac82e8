import re
from datetime import UTC, datetime, timedelta
from urllib.parse import urljoin
from weakref import WeakSet
from zoneinfo import ZoneInfo

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from hobit.trial.times import instants_at

SITE_ZONE = ZoneInfo("America/Chicago")
# axe spends a third of its time parsing the same few colors, so each is parsed once for a page.
PARSE_COLORS_ONCE = """
    const { prototype } = axe.commons.color.Color;
    const parse = prototype.parseString;
    const parsed = new Map();
    prototype.parseString = function (text) {
        if (parsed.has(text)) return Object.assign(this, parsed.get(text));
        const { r, g, b, alpha } = parse.call(this, text);
        parsed.set(text, { r, g, b, alpha });
        return this;
    };
"""
DEFINE_AXE_LOADER = f"window.loadAxe = (function () {{ {Axe().axe_script}\n{PARSE_COLORS_ONCE} }}); undefined"
_pages_with_loader = WeakSet()
# Filtered in the browser: carrying the whole result out takes longer than finding it.
# A rule's findings all have the rule's impact, so the milder rules need not run.
SERIOUS_VIOLATIONS = """async () => {
    if (!window.axe) loadAxe();
    const mild = axe._audit.rules.filter((rule) => ["minor", "moderate"].includes(rule.impact));
    const rules = Object.fromEntries(mild.map((rule) => [rule.id, { enabled: false }]));
    const { violations } = await axe.run({ rules, reporter: "no-passes", selectors: false });
    return violations
        .filter((violation) => ["serious", "critical"].includes(violation.impact))
        .map((violation) => [violation.id, violation.nodes.slice(0, 3).map((node) => node.html.slice(0, 120))]);
}"""


def site_time(**ago):
    return (datetime.now(UTC) - timedelta(**ago)).replace(second=0, microsecond=0).astimezone(SITE_ZONE)


def answer(page, answers):
    """By input name, in order, as each input appears."""
    for name, value in answers.items():
        inputs = page.locator(f'[name="{name}"]')
        if isinstance(value, datetime):
            inputs.fill(f"{value:%Y-%m-%d}")
            page.locator(f'[name="{name}:time"]').fill(f"{value:%H%M}")
            if len(instants_at(value.replace(tzinfo=None), SITE_ZONE)) > 1:
                page.locator(f'[name="{name}:fold"][value="{value:%z}"]').check()
        elif (kind := inputs.first.get_attribute("type")) in ("radio", "checkbox"):
            for code in [value] if isinstance(value, str) else value:
                page.locator(f'[name="{name}"][value="{code}"]').check()
        elif kind is None and page.locator(f'select[name="{name}"]').count():
            inputs.select_option(value)
        else:
            inputs.fill(value)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return started.value.path().read_bytes()


def screen(page, **changes):
    page.goto("/")
    page.get_by_role("link", name="Screen a patient").click()
    answers = {
        "age": "34",
        "sex": "female",
        "injured_at": site_time(hours=3),
        "admitted_at": site_time(hours=2),
    }
    answers |= {"mechanism": "blunt", "major_surgery": "0", "gcs_eye": "1", "gcs_verbal": "untestable"}
    answers |= {"gcs_motor": "4", "left_pupil_reacts": "1", "right_pupil_reacts": "1", "marshall": "2"}
    answers |= {
        "prior_deficit": "0",
        "spinal_injury": "0",
        "inr": "1,1",
        "pregnant": "0",
        "consent": "signed",
    }
    answers |= {"consented_at": site_time(minutes=10)} | changes
    answer(page, answers)
    return answers


def randomize(page):
    """From a filled-in screening page. Gives the study ID."""
    press(page, "Save and review")
    page.get_by_label("I have checked the screening data").check()
    page.get_by_role("button", name="Randomize").dblclick()
    expect(page.get_by_role("heading", name="Randomized")).to_be_visible()
    return page.locator("dd.id").inner_text()


def open_form(page, study_id, label):
    page.goto(f"/subjects/{study_id}/")
    page.get_by_role("link", name=re.compile(f"^{re.escape(label)}:")).click()
    page.wait_for_url("**/forms/**")


def due_rows(page, text):
    """The rows of the user's worklist that hold this text, on the first of its pages that has any."""
    page.goto("/work/?status=due")
    rows = page.get_by_role("row").filter(has_text=text)
    following = page.get_by_role("link", name="Next", exact=True)
    while not rows.count() and following.count():
        page.goto(urljoin(page.url, following.get_attribute("href")))
    return rows


def submit(page):
    press(page, "Submit")
    expect(page.get_by_role("status").first).to_contain_text("submitted")


def serious_violations(page):
    if page not in _pages_with_loader:
        # Chromium compiles a tab's init script once, but an evaluated one for every document.
        _pages_with_loader.add(page)
        page.add_init_script(DEFINE_AXE_LOADER)
        page.evaluate(DEFINE_AXE_LOADER)
    return [(page.url, *violation) for violation in page.evaluate(SERIOUS_VIOLATIONS)]
