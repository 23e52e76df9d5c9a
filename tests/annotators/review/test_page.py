"""Every action of the page, in headless Chromium."""

import pandas as pd
import pytest

from mpd.dataset.store import Store

expect = pytest.importorskip("playwright.sync_api").expect


class Tab:
    def __init__(self, page, url, name):
        self.page, self.errors = page, []
        page.on("pageerror", lambda error: self.errors.append(error))
        page.goto(url)
        self.sign(name)

    def __getitem__(self, element_id):
        return expect(self.page.locator(f"#{element_id}"))

    def sign(self, name):
        self["name"].to_be_focused()
        self.type(name).press("Enter")

    def type(self, text):
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.type(text)
        return self

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()
        return self

    def click(self, selector):
        self.page.click(selector)
        self.settle()

    def settle(self):
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false")
        assert not self.errors


@pytest.fixture
def open_tab(browser, url):
    with browser.new_context() as context:
        yield lambda name: Tab(context.new_page(), url, name)


def steps(dataset, *columns):
    return pd.read_parquet(dataset / "reviews.parquet")[list(columns)].fillna("").to_numpy().tolist()


def asked(dataset):
    return set(pd.read_parquet(dataset / "questions.parquet")["question"])


def test_answering_moving_resuming_and_finishing(open_tab, dataset):
    tab = open_tab("one")
    tab["picture"].to_have_js_property("naturalWidth", 64)
    tab.press("n", "Enter", "3", "Enter", "a").type("an exact box").press("Enter", "Enter")
    assert steps(dataset, "task", "answer") == [
        ["yon", "no"],
        ["mcq", "blue"],
        ["vqa", "an exact box"],
        ["cap", ""],
    ]
    tab["count"].to_have_text("4 of 12 checked")
    tab.press("ArrowLeft", "ArrowLeft")["answer"].to_have_value("an exact box")
    tab.press("ArrowRight")["question"].to_have_text("Describe the image.")
    tab.press("o")["source"].to_have_text("picture1.png")
    tab.press("ArrowUp")["source"].to_have_text("picture0.png")
    tab.press("ArrowDown", "ArrowDown", "f")["picture"].to_have_class("zoomed")
    tab.click("#accept")
    tab.click("#choices button >> nth=1")
    tab.press("Enter")
    assert steps(dataset, "answer")[-1] == ["green"]

    tab.page.reload()
    tab["source"].to_have_text("picture2.png")
    tab["question"].to_have_text("What is on the left?")
    tab.settle()
    tab.press(*["Enter"] * 6)["finished"].to_have_text("Nothing is left for you.")
    tab["count"].to_have_text("12 of 12 checked")


def test_editing_options(open_tab, dataset):
    tab = open_tab("one")
    tab.click("#siblings button >> nth=1")
    tab.press("e").type("Dropped?").press("Escape")["question"].to_have_text("Which colour is the circle?")
    tab.press("e", "Tab", "Tab").type("green").press("Enter")
    tab["error"].to_have_text("Not saved: two options are the same.")
    tab.type("None")
    tab.page.get_by_label("Option 4", exact=True).fill("007")
    tab.page.get_by_label("Option 4 is right").check()
    tab.press("Enter")["status"].to_contain_text("only this question")
    rows = Store(dataset).question_journal.read_arrow().to_pylist()
    edited = [(row["options"], row["answer"], row["author"]) for row in rows if row["origin"] == "review"]
    assert edited == [(["None", "green", "blue", "007"], "007", "one")]


def test_a_redesign_needs_a_second_reviewer(open_tab, dataset):
    markup = "Is <img src=x> <b>bold</b>?"
    tab = open_tab("<i>one</i>")
    tab.press("e").type("Withdrawn?").press("Enter", "ArrowLeft", "r")
    tab["question"].to_have_text("Is there a circle?")
    tab.press("e").type(markup).press("Enter", "e").type("Rejected?").press("Enter", "ArrowLeft", "ArrowLeft")
    tab.press("c")["note"].to_contain_text("waits for another reviewer")
    assert markup not in asked(dataset)

    tab.press("w").sign("two")
    tab["question"].to_have_text(markup)
    tab["note"].to_contain_text("<i>one</i> redesigned")
    tab.press("c")["question"].to_have_text("Rejected?")
    tab.press("r")["question"].to_have_text("Which colour is the circle?")
    assert markup in asked(dataset) and not {"Rejected?", "Withdrawn?"} & asked(dataset)


def test_excluding_and_undoing(open_tab, dataset):
    tab = open_tab("one")
    tab.press("u")["note"].to_contain_text("Excluded as unnatural by one")
    tab.press("Enter", "x")["note"].to_contain_text("mpd score")
    tab["count"].to_have_text("0 of 4 checked")
    assert set(Store(dataset).pairs()["source"]) == {"picture2.png"}
    tab.press("z")["accept"].to_be_visible()
    tab.click("#excluded-count")
    tab.click("#excluded-list button")
    tab.click("#restore")
    assert len(Store(dataset).pairs()) == 30
    assert steps(dataset, "action") == [["unnatural"], ["nsfw"], ["restore"], ["restore"]]


def test_a_stale_tab_and_a_held_dataset(open_tab, dataset):
    first, second = open_tab("one"), open_tab("two")
    first.press("e").type("First?").press("Enter")
    second.press("e").type("Second?").press("Enter")
    second["error"].to_contain_text("another tab")
    second["error"].to_contain_text("You wrote: Second?")
    second["question"].to_have_text("First?")

    with Store.writing(dataset):
        first.press("e").type("Kept?").press("Enter")["error"].to_contain_text("another command")
    assert steps(dataset, "question") == [["First?"]]
    first.press("Enter")["error"].to_be_hidden()
    assert steps(dataset, "question") == [["First?"], ["Kept?"]]


def test_a_missing_image_and_a_stopped_server_are_explained(open_tab, dataset):
    for image in dataset.glob("images/*/reference-*.png"):
        image.unlink()
    tab = open_tab("one")
    tab["error"].to_contain_text("is missing")
    tab.page.context.set_offline(True)
    tab.press("Enter")["error"].to_contain_text("does not answer")
