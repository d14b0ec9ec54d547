"""The browser for the console's tests."""

import pytest

from tests.support.browser import chromium, visiting


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, api):
    with visiting(browser, api.base_url, permissions=["clipboard-read", "clipboard-write"]) as page:
        yield page
