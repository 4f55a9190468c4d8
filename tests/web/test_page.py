"""The page in headless Chromium. Any error or warning in its console fails a test."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from streamvol.web import pulse
from tests.offline.evaluation.browser import find_chromium
from tests.web.browser import DESKTOP, PHONE, chromium
from tests.web.support import JOINT_ALARM, ODD_KEYS, Feed, Site, joint_line, line, show

pytestmark = pytest.mark.xdist_group("web")

PATIENCE = 120_000  # Milliseconds. It only bounds a failure.
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser(missing):
    if not find_chromium():
        missing("install chromium")
    with chromium() as running:
        yield running


@contextmanager
def tab(browser, site, view="", allowed=(), **options):
    with browser.new_context(**{"viewport": DESKTOP} | options) as context:
        page, complaints, asked = context.new_page(), [], []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: complaints.append(dialog.message))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{site.url}/{view}")
        yield page
        assert [text for text in complaints if not text.startswith(tuple(allowed))] == []
        assert [url for url in asked if not url.startswith(site.url)] == []


def rows(page):
    return page.locator("tbody a.key")


def card(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title))


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_burst_arrives_as_an_alarm_and_its_key_is_found_and_opened_by_keyboard(browser, site):
    feed = Feed(["ALPHA", "BRAVO", "ZULU"], horizon=5, detail=True)
    with tab(browser, site) as page:
        expect(page.get_by_text("No record has come yet")).to_be_visible()
        show(site.board, feed.next(400))
        expect(rows(page)).to_have_text(["ALPHA", "BRAVO", "ZULU"])
        expect(page.get_by_role("status")).to_contain_text("Live")

        rows(page).nth(1).focus()
        show(site.board, feed.next(25, scale=[0.01, 0.01, 0.08]))
        expect(rows(page)).to_have_text(["ZULU", "ALPHA", "BRAVO"])
        expect(rows(page).nth(2)).to_be_focused()
        expect(page.locator("tbody tr").first).to_contain_text("Variance up")
        expect(card(page, "Recent alarms")).to_contain_text("The returns have become more spread")
        expect(page).to_have_title("(1) Keys · streamvol")

        page.keyboard.press("/")
        page.keyboard.type("zu")
        expect(rows(page)).to_have_text(["ZULU"])
        for key in "Tab", "Tab", "Enter":
            page.keyboard.press(key)
        expect(page).to_have_url(f"{site.url}/?key=ZULU")
        expect(page.locator(".js-plotly-plot")).to_have_count(4)
        expect(card(page, "Inside the model")).to_contain_text("since step")

        # The band around a value is the forecast of the record before, and marks are in place.
        records = site.get("/api/keys/ZULU")["records"]
        plot = card(page, "Returns inside").locator(".plot")
        _, high, values, alarms, breaches = plot.evaluate("p => p.data.map(({x, y}) => ({x, y}))")
        assert values["y"] == [record["value"] for record in records[-300:]]
        assert high["y"] == [2 * record["volatility"] for record in records[-301:-1]]
        assert alarms["x"] == [record["seq"] for record in records[-300:] if record["alarms"]]
        pairs = zip(records[-301:], records[-300:], strict=False)
        assert breaches["x"] == [b["seq"] for a, b in pairs if b["value"] < -a["value_at_risk"]]

        show(site.board, feed.next(7))
        page.wait_for_function("p => p.data[2].x.at(-1) === 432", arg=plot.element_handle())
        assert plot.evaluate("p => p.data[2].x") == list(range(133, 433))
        page.go_back()
        expect(page.get_by_label("Search keys")).to_have_value("zu")
        expect(rows(page)).to_have_text(["ZULU"])


def test_the_page_says_when_the_feed_is_stale_or_the_server_lost_and_regains_it(
    browser, monkeypatch
):
    first = Site().__enter__()
    first.take(line("OLD"))
    # Chromium itself logs each try that is refused. The page can neither help that nor add to it.
    refused = ["Failed to load resource: net::ERR_CONNECTION_REFUSED"]
    with tab(browser, first, allowed=refused) as page:
        try:
            expect(rows(page)).to_have_text(["OLD"])
            with monkeypatch.context() as patch:
                patch.setattr(pulse, "LEAST_SILENCE", 0)
                expect(page.get_by_role("alert")).to_contain_text("The feed is stale")
        finally:
            first.__exit__()
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
        expect(page.get_by_role("status")).to_contain_text("Offline")
        with Site(first.port) as second:
            second.take(line("NEW"))
            expect(rows(page)).to_have_text(["NEW"])
            expect(page.get_by_role("status")).to_contain_text("Live")
            expect(page.get_by_role("alert")).to_be_empty()
            page.goto("about:blank")


def test_on_a_dark_phone_behind_a_token_keys_stay_text_and_every_view_fits(browser):
    keys = [*ODD_KEYS, "long" * 40]
    sensors = Feed(keys, input="level")
    login = {"username": "", "password": "hush"}
    options = {"viewport": PHONE, "color_scheme": "dark", "http_credentials": login}
    with Site(token="hush") as site, tab(browser, site, "?key=..", **options) as page:
        expect(page.get_by_text("No record of this key has come yet")).to_be_visible()
        show(site.board, sensors.next(400, 0.1, level=70), sensors.next(30, 0.1, level=71))
        site.take_joint(joint_line(1), joint_line(2, **JOINT_ALARM))
        expect(card(page, "Control chart").locator(".ytick").last).to_contain_text("71")
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(15, 18, 25)"

        for key in keys[1], keys[3], keys[-1]:
            page.get_by_role("link", name="Keys").click()
            expect(rows(page)).to_have_count(len(keys))
            assert (sorted(rows(page).all_text_contents()), fits(page)) == (sorted(keys), True)
            rows(page).get_by_text(key).click()
            expect(page.get_by_text("Usual level").first).to_be_visible()
            assert (page.locator("h1").text_content(), fits(page)) == (key, True)

        page.get_by_role("link", name="Alarms").click()
        expect(page.get_by_text("The level has risen")).to_have_count(len(keys))
        assert (page.locator("main img").count(), fits(page)) == (0, True)

        page.get_by_role("link", name="Joint").click()
        expect(page.locator(".matrix tbody td")).to_have_text(["1", ".25", ".25", "1"])
        expect(page.get_by_text("To blame now")).to_contain_text("<b>KO</b>, AAPL")
        expect(card(page, "Portfolio equal")).to_contain_text("Value at risk2.90%")
        expect(card(page, "Mean correlation").locator(".point")).to_have_count(1)
        assert (page.locator("main b").count(), fits(page)) == (0, True)
        page.goto("about:blank")


def test_ten_thousand_keys_are_paged_and_sorted_and_the_page_can_be_paused(browser, site):
    feed = Feed(f"K{number:04}" for number in range(10_000))
    show(site.board, feed.next(3))
    with tab(browser, site, "?sort=-key") as page:
        expect(rows(page)).to_have_count(50)
        page.get_by_role("link", name="Next").click()
        expect(rows(page).first).to_have_text("K9949")
        expect(page.get_by_text("51 to 100 of 10,000")).to_be_visible()
        page.get_by_label("Sort").select_option("Name, A to Z")
        expect(rows(page).first).to_have_text("K0000")

        page.get_by_role("button", name="Pause").click()
        show(site.board, feed.next(1))
        page.wait_for_timeout(1700)
        expect(page.get_by_text("30,000 records")).to_be_visible()
        page.get_by_role("button", name="Resume").click()
        expect(page.get_by_text("40,000 records")).to_be_visible()


def test_the_weights_of_members_and_the_regimes_are_shown(browser, site, monkeypatch):
    monkeypatch.setattr(pulse, "LEAST_SILENCE", 3600)  # However slow the drawing is.
    detail = {"members": {"sv": {"weight": 0.7}, "tgarch": {"weight": 0.3}}}
    site.take(line(detail=detail | {"filtered": [0.9, 0.1], "regime_variances": [1e-4, 9e-4]}))
    with tab(browser, site, "?key=A") as page:
        wanted = [
            "sv70%",
            "tgarch30%",
            "Regime 1, volatility 1.00%90%",
            "Regime 2, volatility 3.00%10%",
        ]
        expect(card(page, "Inside the model").locator("li")).to_have_text(wanted)
        expect(page.locator(".js-plotly-plot")).to_have_count(2)
        expect(page.get_by_role("alert")).to_be_empty()
