import json
import re
import socket
import urllib.request
from urllib.parse import urlsplit

import pytest
from selenium.webdriver import ActionChains, Keys

from radio import Transmitter
from tests.browser import chromium
from tests.command import wait_until
from tests.flows.outputs.pages import DESKTOP, LAPTOP, PHONE, Page
from tests.flows.rigs import BAND, RATES_HZ, TONES_HZ, free_ports, rig_file, sigmf_files
from tests.flows.watching import watching

NAME = "<b>=1+1</b>"
NAMES = [NAME, 'say "\\n"', "c"]
PINK_COLUMNS = """
const canvas = arguments[0], row = canvas.getContext("2d").getImageData(0, 8, canvas.width, 1).data;
return [...Array(canvas.width).keys()].filter((x) => row[4 * x] > 240 && row[4 * x + 1] < 140 && row[4 * x + 2] > 200);
"""

# A replay: a 1 ms packet, chirps, a carrier, and a packet that has a twin, as the rates repeat every 16 MHz.
FAST_RATES_HZ, LENGTH_S, CELL_S = tuple(16e6 / folds for folds in (29, 26, 23, 19)), 0.4, 250e-6
BLIP = Transmitter(
    5.21e6, -26, modulation="gfsk", modulation_hz=100e3, deviation_hz=35e3, start_s=0.1, on_s=0.001, off_s=9
)
CHIRPS = Transmitter(
    14.3e6, -20, modulation="chirp", modulation_hz=250, deviation_hz=62.5e3, start_s=0.25, on_s=0.04, off_s=9
)
CARRIER = Transmitter(9.1e6, -36)
TWINNED = Transmitter(
    17.6e6, -26, modulation="gfsk", modulation_hz=50e3, deviation_hz=18e3, start_s=0.16, on_s=0.03, off_s=9
)


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield Page(browser)


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    paths = sigmf_files(folder, LENGTH_S, [BLIP, CHIRPS, CARRIER, TWINNED], FAST_RATES_HZ)
    outputs = "-F", "json", "-F", f"summary:{folder / 'summary.csv'}", "-F", f"iq:{folder / 'cuts'}"
    outputs += "--decoder", "sh -c 'echo \"<b>$(basename $0)</b>\"' {}"
    with watching("replay", *paths, "--band", BAND, "--workers", 1, *outputs, "--web-address", 0) as watch:
        watch.logged("its page stays up")
        watch.folder = folder
        yield watch


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    path = rig_file(tmp_path_factory.mktemp("page"), "deadline_s = 2", names=NAMES)
    with watching("run", path, "--web-address", 0) as watch:
        watch.next_line()
        yield watch


def test_the_server_is_read_only_local_and_keeps_names_as_text(rig):
    assert rig.url.startswith("http://127.0.0.1:")
    assert [rig.metric("channel_peaks", channel=name) >= 3 for name in NAMES] == [True] * 3
    assert rig.metric("frames_published_total") > 0
    assert [channel["name"] for channel in json.loads(rig.get("/state")[1])["channels"]] == NAMES
    assert [rig.get(path)[0] for path in ("/../server.py", "/state?since=x", "/")] == [404, 400, 200]
    assert rig.get("/state", Host="rebound.example")[0] == 403
    with pytest.raises(urllib.error.HTTPError, match="501"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(rig.url, b"write")


def test_a_visitor_who_says_nothing_holds_up_nobody(rig):
    with socket.create_connection(("127.0.0.1", urlsplit(rig.url).port)):
        rig.next_line()
        assert rig.get("/state")[0] == 200


def test_a_live_waterfall_scrolls_by_fetching_only_new_rows_and_can_be_held(rig, page):
    page.open(rig.url)
    opened_s = page.view(settled=False)["s"][1]
    wait_until(lambda: page.view(settled=False)["s"][1] > opened_s + 0.25)
    assert wait_until(lambda: page.is_lit(TONES_HZ[1], page.view(settled=False)["s"][1] - 0.15, settled=False))
    assert any("since_s" in url for url in page.loaded())
    page.find("#hold").click()
    held_s = page.view()["s"]
    wait_until(lambda: json.loads(rig.get("/state")[1])["waterfall"]["newest_s"] > held_s[1] + 0.25)
    assert page.view()["s"] == held_s


def test_a_selected_carrier_grows_and_a_held_list_stays_as_it_was(rig, page):
    def length_s():
        return float(wait_until(lambda: re.search(r"([\d.]+) s so far", page.texts("#figures")[0]))[1])

    page.open(rig.url)
    wait_until(lambda: page.texts("#transmitters tr.likely"))
    wait_until(lambda: page.find("#scope canvas").send_keys("n") or "so far" in page.texts("#figures")[0])
    first_s = length_s()
    wait_until(lambda: length_s() > first_s)

    page.find("#hold").click()
    held_s = json.loads(rig.get("/state")[1])["waterfall"]["newest_s"]
    wait_until(lambda: json.loads(rig.get("/state")[1])["waterfall"]["newest_s"] > held_s + 2)
    page.find("[data-key=frequency_hz] button").click()
    wait_until(lambda: page.texts("#transmitters tr.likely td:first-child")[0].startswith("18.1"))
    assert max(map(float, page.texts("#transmitters tr.likely td:nth-child(7)"))) < held_s + 1


def test_a_phone_shows_the_whole_of_each_tones_row(rig, page):
    page.open(rig.url + "/#tones", PHONE)
    wait_until(lambda: len(page.texts("#tones tr.likely")) == 3)
    table = page.find("#tones .scroll")
    assert table.get_property("scrollWidth") <= table.get_property("clientWidth")


def test_the_page_shows_the_tones_marks_their_aliases_zooms_and_notices_a_crash(rig, page):
    def view_hz():
        return [float(edge) for edge in page.find("#band canvas").get_attribute("data-view").split(":")]

    page.open(rig.url)
    page.find("#show-tones").click()
    wait_until(lambda: len(page.texts("#tones tr.likely")) == 3 and page.texts("#health") == ["running"])
    page.find("#hold").click()
    shown_hz = [float(text.replace(" ", "")) for text in page.texts("#tones tr.likely td:nth-child(2)")]
    assert shown_hz == pytest.approx(TONES_HZ[::-1], abs=20)
    assert (page.texts(".name"), page.texts("b")) == (NAMES, [])

    page.find_all("#tones tr.likely")[1].click()
    for rate_hz, text, canvas in zip(RATES_HZ, page.texts(".alias"), page.find_all("#cards canvas"), strict=False):
        fold = round(TONES_HZ[1] / rate_hz)
        columns, width = page.browser.execute_script(PINK_COLUMNS, canvas), canvas.get_property("width")
        assert text.startswith(f"fold {fold}: ")
        assert (sum(columns) / len(columns) - 32) / (width - 34) - 0.5 == pytest.approx(
            TONES_HZ[1] / rate_hz - fold, abs=0.01
        )
    assert "in each of 3 receivers" in page.texts("#why")[0]

    page.find("#zoom-in").click()
    assert view_hz() == pytest.approx([TONES_HZ[1] - 2.5e6, TONES_HZ[1] + 2.5e6], abs=20)
    ActionChains(page.browser, duration=0).drag_and_drop_by_offset(page.find("#band canvas"), 0, 60).perform()
    assert view_hz()[0] > TONES_HZ[1] - 2.3e6
    page.find("#zoom-reset").click()
    assert view_hz() == [0, 20e6]

    assert all(url.startswith(rig.url) for url in page.loaded())
    assert page.browser.get_log("browser") == []
    page.find("#hold").click()
    rig.process.kill()
    assert wait_until(lambda: "no answer" in page.texts("#health")[0])


def test_a_run_without_bursts_shows_its_tones(tmp_path, page):
    with watching("run", rig_file(tmp_path, "bursts = false\ndeadline_s = 2", names="abc"), "--web-address", 0) as rig:
        page.open(rig.url)
        assert wait_until(lambda: page.find("#tones").text.count("likely") == len(TONES_HZ))
        assert [page.find(part).is_displayed() for part in ("#band", "#waterfall", "nav")] == [True, False, False]
        assert (rig.get("/waterfall")[0], rig.metric("bursts_total", status="likely")) == (404, None)
        assert page.browser.get_log("browser") == []


def test_a_run_starts_finishes_and_gives_way_to_the_next(tmp_path, page):
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    (port,), path = free_ports(1), rig_file(tmp_path, "deadline_s = 2", names="abc")
    with watching("run", path, "--web-address", port) as first:
        state = json.loads(first.get("/state")[1])
        assert state["starting"] == (not state["published"])
        page.open(first.url)
        assert page.texts("#health")[0] in ("Starting", "running")
        wait_until(lambda: len(page.find_all("#transmitters tr.likely")) == 3)
        page.find_all("#transmitters tr.likely")[0].click()
        assert first.stop() == 0
    wait_until(lambda: "detached" in page.find("body").get_attribute("class"))
    assert (page.texts("#health"), page.find("main").value_of_css_property("opacity")) == (["Finished"], "1")
    page.find("#transmitters a").click()
    saved = tmp_path / "transmitters.csv"
    assert wait_until(lambda: saved.exists() and saved.read_text()).count("likely") == 3

    page.find("#hold").click()
    with watching("run", rig_file(tmp_path, "deadline_s = 2", "abc", tones_hz=[3e6]), "--web-address", port):
        wait_until(lambda: "Another run" in page.texts("#health")[0])
        assert len(page.find_all("#transmitters tr.likely")) == 3
        page.find("#hold").click()
        wait_until(lambda: [text[:3] for text in page.texts("#transmitters tr.likely td:first-child")] == ["3.0"])
        assert (page.view(settled=False)["hz"], page.texts("#figures")[0][:6]) == ([0, 20e6], "Select")


def test_a_double_click_zooms_to_a_short_burst_and_the_address_keeps_the_view(replay, page):
    page.open(replay.url, LAPTOP)
    before = page.view()["box"]
    page.double_click(BLIP.frequency_hz, BLIP.start_s + BLIP.on_s / 2, apart_s=0.18)
    view = page.view()
    assert (view["box"], view["s"][1] - view["s"][0] < 0.005) == (before, True)
    assert "is not on in the spectra" in page.texts("#figures")[0]
    wait_until(lambda: f"s={view['s'][0]}" in page.browser.current_url)
    page.browser.refresh()
    assert (page.view()["hz"], page.view()["s"]) == (pytest.approx(view["hz"]), pytest.approx(view["s"]))

    page.find("#go-to").send_keys("14.3", Keys.ENTER)
    wait_until(lambda: page.view()["s"][0] < CHIRPS.start_s + CHIRPS.on_s / 2 < page.view()["s"][1])
    assert sum(page.view()["hz"]) / 2 == pytest.approx(CHIRPS.frequency_hz)


def test_a_row_has_its_figures_and_the_csv_says_that_it_is_of_all(replay, page):
    page.open(replay.url)
    wait_until(lambda: page.find_all("#transmitters tr.likely"))[0].click()
    assert re.match(r"5\.2\d* MHz, .* wide · 1 burst from 0\.100 to 0\.101 s.* dBFS", page.texts("#figures")[0])
    page.find("#only-in-view").click()
    assert wait_until(lambda: page.texts("#transmitters a") == ["CSV of all"])


def test_a_phone_shows_a_tapped_bursts_figures_and_scrolls_over_the_waterfall(replay, page):
    page.open(replay.url, PHONE)
    page.tap(CHIRPS.frequency_hz, CHIRPS.start_s + CHIRPS.on_s / 2)
    wait_until(lambda: page.texts("#figures")[0].startswith(("14.3", "14.299")))
    assert page.box("#chosen")["bottom"] <= PHONE["height"] + 1
    x, y = page.place(10e6, 0.25)
    for kind, up in ("touchStart", 0), ("touchMove", 40), ("touchMove", 120):
        page.touch(kind, (x, y - up))
    page.touch("touchEnd")
    assert wait_until(lambda: page.browser.execute_script("return scrollY") > 50)


def test_messages_are_listed_as_text_and_lead_to_their_bursts(replay, page):
    page.open(replay.url)
    (row,) = wait_until(lambda: [row for row in page.find_all("#messages tbody tr") if "14.3M" in row.text])
    assert (row.text.endswith(".cf32</b>"), page.texts("b")) == (True, [])
    row.click()
    assert sum(page.view()["hz"]) / 2 == pytest.approx(CHIRPS.frequency_hz, abs=10e3)
    assert replay.metric("decoder_runs_total", result="decoded") == replay.metric("decoder_messages_total") == 3


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_burst_is_drawn_where_it_was_planted_and_zooming_shows_its_edges(replay, page, screen):
    page.open(replay.url, screen)
    middle_s = BLIP.start_s + BLIP.on_s / 2
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= screen["width"]
    assert (page.view()["hz"], page.view()["s"]) == ([0, 20e6], pytest.approx([0, LENGTH_S], abs=1e-3))
    assert page.is_lit(BLIP.frequency_hz, middle_s)
    assert not page.is_lit(BLIP.frequency_hz, middle_s + 0.02)
    assert not page.is_lit(BLIP.frequency_hz + 1e6, middle_s)

    page.tap(BLIP.frequency_hz, middle_s)
    assert wait_until(
        lambda: re.match(r"5\.2\d* MHz, .* wide · .* from 0\.(1|099).* likely", page.find("#figures").text)
    )
    page.find("#show-burst").click()
    start_s, stop_s = page.view()["s"]
    assert stop_s - start_s < 0.005
    times_s = BLIP.start_s - 2 * CELL_S, middle_s, BLIP.start_s + BLIP.on_s + 2 * CELL_S
    assert [page.is_lit(BLIP.frequency_hz, s) for s in times_s] == [False, True, False]
    assert page.browser.get_log("browser") == []


def test_fingers_zoom_time_apart_from_frequency(replay, page):
    page.open(replay.url, PHONE)
    x, y = page.place(10e6, 0.2)
    for kind, apart in ("touchStart", 30), ("touchMove", 60), ("touchMove", 120):
        page.touch(kind, (x, y - apart), (x, y + apart))
    page.touch("touchEnd")
    assert (page.view()["hz"], page.view()["s"]) == ([0, 20e6], pytest.approx([0.15, 0.25], abs=0.003))


def test_a_row_leads_to_its_chirps_and_the_keys_move_about_them(replay, page):
    page.open(replay.url)
    wait_until(lambda: page.find_all("#transmitters tr.likely"))[-1].send_keys(Keys.ENTER)
    assert page.view()["s"] == pytest.approx([0.244, 0.296], abs=0.001)
    page.find("#scope canvas").send_keys(Keys.SHIFT, Keys.UP)
    assert page.view()["s"] == pytest.approx([0.257, 0.283], abs=0.001)
    # A symbol sweeps 125 kHz in 4 ms, so four slices on the tone is 31.25 kHz higher, or has wrapped round.
    offsets_hz = [page.hottest_hz(0.262 + (slices + 0.5) * CELL_S) for slices in (1, 5)]
    assert (offsets_hz[1] - offsets_hz[0]) % 125e3 == pytest.approx(31.25e3, abs=8e3)  # two cells
    page.find("#scope canvas").send_keys(Keys.HOME)
    page.view()
    page.find("#scope canvas").send_keys("nn")
    assert page.find("#figures").text.startswith("5.2")  # the carrier began first


def test_doubt_has_no_colour_and_says_why(replay, page):
    page.open(replay.url)
    bursts = json.loads(replay.get("/waterfall")[1])["bursts"]
    (burst,) = [each for each in bursts if abs(each["start_s"] - TWINNED.start_s) < 2 * CELL_S]
    red, _, blue = page.colour(burst["frequency_hz"], TWINNED.start_s + TWINNED.on_s / 2)
    assert red == blue > 100
    page.hover(burst["frequency_hz"], TWINNED.start_s + TWINNED.on_s / 2)
    assert wait_until(lambda: f"ambiguous ({burst['reason']})" in page.find("#tip").text)
    page.tap(burst["frequency_hz"], TWINNED.start_s + TWINNED.on_s / 2)
    assert re.search(r"\. It may instead be at 1(7)?\.[56]\d* MHz\.$", page.texts("#figures")[0])


def test_max_hold_keeps_a_burst_that_is_out_of_view_until_it_is_reset(replay, page):
    page.open(replay.url)
    page.view()
    page.find("#shorter").click()
    assert page.view()["s"][0] > BLIP.start_s + 0.01
    assert page.is_held(BLIP.frequency_hz)
    page.find("#clear-hold").click()
    assert wait_until(lambda: not page.is_held(BLIP.frequency_hz))


def test_a_burst_that_was_saved_can_be_downloaded(replay, page, tmp_path):
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.open(replay.url, PHONE)
    page.tap(CHIRPS.frequency_hz, CHIRPS.start_s + CHIRPS.on_s / 2)
    wait_until(lambda: page.find_all("#saved a"))[0].click()
    (saved,) = (replay.folder / "cuts").glob("*_14.3M_*.cf32")
    assert (
        wait_until(lambda: (tmp_path / saved.name).exists() and (tmp_path / saved.name).read_bytes())
        == saved.read_bytes()
    )
    assert json.loads(replay.get("/cuts?frequency_hz=17.6e6&time_s=0.17")[1])["files"] == []  # it was in doubt
    assert replay.get("/cuts/../summary.csv")[0] == 404


def test_the_list_sorts_and_downloads_as_the_summary(replay, page, tmp_path):
    def listed_mhz():
        return [round(float(text), 1) for text in page.texts("#transmitters tr.likely td:first-child")]

    page.open(replay.url)
    assert wait_until(listed_mhz) == [5.2, 9.1, 14.3]
    for order in [14.3, 5.2, 9.1], [9.1, 5.2, 14.3]:
        page.find("[data-key=power_dbfs] button").click()
        assert wait_until(lambda order=order: listed_mhz() == order)

    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.find("#transmitters a").click()
    saved = tmp_path / "transmitters.csv"
    assert wait_until(lambda: saved.exists() and saved.read_text()) == (replay.folder / "summary.csv").read_text()


@pytest.mark.parametrize(
    ("target", "named"),
    [
        ("/waterfall?rows=0", "rows"),
        ("/waterfall?columns=2049", "columns"),
        ("/waterfall?low_hz=nan", "low_hz"),
        ("/waterfall?since_s=soon", "since_s"),
        ("/waterfall?start_s=1e300", "start_s"),
        ("/waterfall?start_s=2&stop_s=2", "stop_s"),
        ("/transmitters?sort=reason", "sort"),
    ],
)
def test_a_bad_parameter_is_named(replay, target, named):
    code, text = replay.get(target)
    assert (code, text.split()[0]) == (400, named)


def test_a_replay_keeps_its_page_and_its_metrics_up(replay):
    assert (replay.metric("frames_published_total"), replay.get("/healthz")[0]) == (20, 200)
    assert replay.metric("bursts_total", status="likely") == 3
    assert replay.metric("bursts_total", status="ambiguous") >= 1
    assert replay.metric("unfolding_skipped_seconds_total") == 0
    assert 0 <= replay.metric("occupancy_ratio") < 0.1
    assert abs(replay.metric("channel_delay_seconds", channel="rx0")) < CELL_S
    assert replay.stop() == 0
