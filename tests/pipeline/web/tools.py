"""Programs that pip does not install. `.ci/tools` does."""

import os
import shutil
from contextlib import contextmanager

import pytest

# Markup, a terminal escape and a bidi override, and the same as a page must show it.
HOSTILE = '</script><img src=x onerror="document.title=1"><!--\x1b[31m\u202e'
HOSTILE_SHOWN = '</script><img src=x onerror="document.title=1"><!--\\x1b[31m\\u202e'


def absent(what):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
        f"{what} is not installed (see .ci/tools)"
    )


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or absent(names[0])


@contextmanager
def chromium():
    """Playwright runs an event loop in this thread, so a browser must not outlive its module's tests."""
    path = program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    offline = [
        "--disable-quic",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=offline) as browser,
    ):
        yield browser


@contextmanager
def opened(browser, url, tolerated=(), **options):
    """A page that must raise no error, break no policy, and fetch nothing from anywhere else."""
    faults = []
    with browser.new_context(**{"viewport": {"width": 1400, "height": 800}, **options}) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(url.split("#")[0]) or faults.append(request.url)
        )
        page.goto(url)
        yield page
        text = page.locator("body").inner_text() + page.title()
        assert not page.locator("img").count()
        assert not any(trace in text for trace in ("\x1b", "\u202e", "NaN", "undefined", "[object"))
    assert [fault for fault in faults if not any(part in fault for part in tolerated)] == []
