"""Opening a report in headless Chromium."""

import shutil
from contextlib import contextmanager
from importlib.util import find_spec

from support import lacking

WIDTHS = {"desktop": 1280, "phone": 360}
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

# A table may scroll inside its own frame. Nothing else may leave the window.
_FAULTS = """() => {
  document.querySelectorAll("details").forEach(details => details.open = true);
  const width = document.documentElement.clientWidth, faults = [];
  if (document.documentElement.scrollWidth > width) faults.push("overflow: the page scrolls sideways");
  for (const element of document.querySelectorAll("body *:not(.scroll *)"))
    if (element.getBoundingClientRect().right > width + 1) faults.push(`overflow: ${element.tagName}`);
  for (const image of document.images)
    if (!image.complete || !image.naturalWidth) faults.push(`broken image: ${image.alt}`);
  for (const link of document.querySelectorAll("a[href^='#']"))
    if (!document.getElementById(link.getAttribute("href").slice(1))) faults.push(`dead link: ${link.hash}`);
  return faults;
}"""
_FILES = (
    """() => [...document.querySelectorAll("a:not([href^='#'])")].map(link => link.getAttribute("href"))"""
)


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None or find_spec("playwright") is None:
        lacking('the browser test needs Chromium on PATH, and pip install ".[test]"')
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


def faults_of(browser, report, screenshots=None):
    """What is wrong with the page at each width. Any request beyond the file itself is refused, and is a fault."""
    address, faults = report.resolve().as_uri(), []

    def screen(route):
        if route.request.url == address:
            route.continue_()
        else:
            faults.append(f"request: {route.request.url}")
            route.abort()

    page = browser.new_page()
    page.route("**/*", screen)
    page.goto(address)
    for name, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 900})
        if screenshots:
            page.screenshot(path=f"{screenshots}-{name}.png", full_page=True)
        faults += [f"{name} {fault}" for fault in page.evaluate(_FAULTS)]
    faults += [f"dead link: {file}" for file in page.evaluate(_FILES) if not (report.parent / file).is_file()]
    page.close()
    return faults
