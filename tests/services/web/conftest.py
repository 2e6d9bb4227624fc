from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

from services.book.book import Book
from services.book.file import open_book_file
from tests.services.web.chromium import chromium, new_page
from tests.services.web.staged import StagedFleet, serving


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser) as page:
        yield page


@pytest.fixture
def book(tmp_path):
    path = tmp_path / "book.sqlite"
    with open_book_file(path), closing(Book(path)) as book:
        yield book


@pytest.fixture
def visit(page, book):
    """Opens the page on these gates, whose alerts stand in a real book."""
    with ExitStack() as stack:

        def open_fleet(*statuses, at="", kind=StagedFleet):
            fleet = kind(*statuses)
            book.record(alert for status in statuses for alert in status.alerts)
            page.goto(stack.enter_context(serving(fleet.app(book))) + at)
            expect(page.locator("#connection")).to_contain_text("Live")
            return fleet

        yield open_fleet
