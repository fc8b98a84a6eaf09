"""What a reader does on the page, and the model-written sample."""

import json

from stream_lsh.cli.demo import SAMPLE

DOCUMENTS = [json.loads(line) for line in SAMPLE.read_text(encoding="utf-8").splitlines()]
PHONE = {"width": 390, "height": 740}


def total(page, name):
    return page.locator("#totals div", has_text=name).locator("dd")


def fits_its_width(page):
    return page.locator("html").evaluate("node => node.scrollWidth <= node.clientWidth")


def go_to(page, view):
    page.get_by_role("navigation", name="Views").get_by_role("link", name=view, exact=True).click()


def search(page, words):
    page.get_by_role("searchbox").fill(words)
    page.keyboard.press("Enter")


def check(page, text="", title=""):
    page.get_by_label("Headline").fill(title)
    page.locator("textarea").fill(text)
    page.keyboard.press("Control+Enter")
    return page.locator("#verdict")
