"""The browser that the tests of the page and the reports share."""

import os
import shutil

import pytest

_CHROMIUM = ("chromium", "chromium-browser", "google-chrome")
# Without these, Chromium calls its maker's servers at every start.
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
_QUIET += ["--disable-background-networking", "--disable-component-update"]


def _without_browser(reason):
    """Skip the test, or fail it where a browser is required."""
    if os.environ.get("POLICYOPT_REQUIRE_BROWSER"):
        pytest.fail(f"POLICYOPT_REQUIRE_BROWSER is set, but {reason}", pytrace=False)
    pytest.skip(reason)


# Not for the whole session: while Playwright's event loop runs, other tests cannot start their own.
@pytest.fixture(scope="module")
def browser():
    """A headless Chromium, driven by Playwright."""
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        _without_browser("Playwright is not installed")
    program = next(filter(None, map(shutil.which, _CHROMIUM)), None)
    if program is None:
        _without_browser("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=program, args=_QUIET)
        except Error as error:
            _without_browser(f"{program} does not start: {error.message.splitlines()[0]}")
        yield chromium
        chromium.close()
