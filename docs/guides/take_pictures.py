"""Retakes the guides' pictures, and the README's first, from a running demo.

It randomizes one patient there, and needs the safety work that a new demo has waiting.
"""

import argparse
import io
import os
import random
import re
import shutil
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from PIL import Image
from playwright.sync_api import Page, sync_playwright

IMAGES = Path(__file__).parent.parent / "images"
# By picture: the user, the links to follow from the home page, what to crop to, and the most height.
PICTURES = {
    "sign": ("investigator", ["^Sign HB-"], "main", 585),
    "interview": ("assessor", ["^GOS-E interview"], "main", 527),
    "ct-read": ("ct-reader", [], ".card:has-text('Forms that need you')", 295),
    "verify": ("monitor", ["^Site 1$"], "main", 520),
    "queue": ("data-manager", ["^DCRs$"], "main", 456),
    "final-lock": ("data-manager", ["^Lock$"], "main .card", 600),
    "site-file": ("project-manager", ["^Sites$", "^Site 2$"], "main", 700),
    "review": ("medical-monitor", ["^Review and code"], "main", 722),
    "ruling": ("safety-monitor", ["^Adjudicate$"], "main", 720),
    "decision": ("executive", ["^Record the decision"], "main", 680),
    "filing": ("principal-investigator", ["^File the report"], "main", 640),
    "board": ("dsmb-liaison", ["^Reports$"], ".card:has-text('Released'):has-text('Open report')", 300),
    "interim": ("statistician", [], ".card:has-text('P(best)')", 600),
    "account": ("administrator", ["^Accounts$", "^coordinator$"], "main", 395),
    "health": ("administrator", ["^Health$"], "main .card", 500),
}
# With a fixed age, a second run would picture the warning of a double.
TYPED = {"age": str(random.randint(18, 65)), "inr": "1.1"}
CHOSEN = {"sex": "female", "mechanism": "blunt", "major_surgery": "0", "gcs_eye": "1", "gcs_verbal": "1"}
CHOSEN |= {"gcs_motor": "4", "left_pupil_reacts": "1", "right_pupil_reacts": "1", "marshall": "2"}
CHOSEN |= {"prior_deficit": "0", "spinal_injury": "0", "pregnant": "0", "consent": "signed"}
MINUTES_AGO = {"injured_at": 180, "admitted_at": 120, "consented_at": 10}


def sign_in(page: Page, username: str, password: str) -> None:
    page.context.clear_cookies()
    page.goto("/")
    page.fill("#username", username)
    page.fill("#password", password)
    click(page, "button", "^Sign in$")


def click(page: Page, role: str, name: str) -> None:
    with page.expect_navigation():
        page.get_by_role(role, name=re.compile(name)).first.click()


def take(page: Page, name: str, part: str, most_height: int) -> None:
    page.mouse.move(0, 0)
    page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
    box = page.locator(part).first.bounding_box()
    box["height"] = min(box["height"], most_height)
    picture = Image.open(io.BytesIO(page.screenshot(clip=box, full_page=True))).convert("RGB")
    picture.quantize(256).save(IMAGES / f"{name}.png", optimize=True)


def randomize(page: Page) -> None:
    click(page, "link", "Screen a patient")
    for name, value in TYPED.items():
        page.fill(f"[name={name}]", value)
    for name, value in CHOSEN.items():
        page.check(f"[name={name}][value='{value}']")
    for name, minutes in MINUTES_AGO.items():
        instant = datetime.now(ZoneInfo("America/Chicago")) - timedelta(minutes=minutes)
        page.fill(f"[name={name}]", f"{instant:%Y-%m-%d}")
        page.fill(f"[name='{name}:time']", f"{instant:%H:%M}")
    click(page, "button", "Save and review")
    page.get_by_label("I have checked the screening data").check()
    take(page, "randomize", "body", 800)
    click(page, "button", "^Randomize$")
    take(page, "assignment", "main", 540)
    click(page, "link", "Go to the subject's forms")
    click(page, "link", "Report an event")
    take(page, "event", "form.entry .card", 600)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", nargs="?", default="http://127.0.0.1:8000")
    address = parser.parse_args().address
    password = Path(os.environ.get("HOBIT_HOME", "hobit-data"), "demo-password").read_text()
    program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(base_url=address, viewport={"width": 1200, "height": 1000})
        sign_in(page, "coordinator", password)
        randomize(page)
        page.set_viewport_size({"width": 980, "height": 1000})
        for name, (username, links, part, most_height) in PICTURES.items():
            sign_in(page, username, password)
            for link in links:
                click(page, "link", link)
            take(page, name, part, most_height)


if __name__ == "__main__":
    main()
