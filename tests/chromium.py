"""The one browser of a test process. Playwright cannot be started twice in a thread."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# Each new window would load the address bar's own web pages, at more cost than most tests' pages.
UNUSED_FEATURES = (
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,SpareRendererForSitePerProcess"
)
# Chromium reads only the last --disable-features, so Playwright's own are repeated.
PLAYWRIGHT_DISABLES = (
    "AimEnabled,AvoidCorsURLLoaderRestartOnRedirect,AvoidUnnecessaryBeforeUnloadCheckSync,"
    "DestroyProfileOnBrowserClose,HttpsFirstBalancedModeAutoEnable,HttpsUpgrades,LensOverlay,MediaRouter,"
    "NetworkTimeServiceQuerying,OptimizationHints,PaintHolding,PreconnectToSearch,"
    "SuppressFullscreenFromUnfocusedView,ThirdPartyStoragePartitioning"
)
# Each navigation would get a new frame and compositor, where the last one's will do.
COSTLY_FEATURES = "RenderDocument"
LEAN = ["--disable-gpu", f"--disable-features={UNUSED_FEATURES},{COSTLY_FEATURES},{PLAYWRIGHT_DISABLES}"]
# No page lives long enough to repay the JavaScript engine's optimizing compilers.
LEAN.append("--js-flags=--no-opt --no-maglev")


@pytest.fixture(scope="session")
def chromium():
    # The headless shell is the same engine without the browser's own windows, and so costs less.
    first = os.environ.get("CHROMIUM", "chromium-headless-shell")
    names = (first, "chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "The browser tests need Chromium: install it, or name its program in CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET + LEAN)
