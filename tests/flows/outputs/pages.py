"""Working the page in a browser, and reading its waterfall off the screen."""

import json
import time

from tests.command import wait_until

DESKTOP = {"width": 1500, "height": 900, "deviceScaleFactor": 1, "mobile": False}
LAPTOP = DESKTOP | {"width": 1280, "height": 800}
PHONE = {"width": 390, "height": 720, "deviceScaleFactor": 2, "mobile": True}
_VIEW = """
const done = arguments[0];
requestAnimationFrame(() => requestAnimationFrame(() => done(document.querySelector("#scope canvas").dataset.view)));
"""
_PIXELS = """
const [x, y, width, height] = [...arguments].map((value) => Math.floor(value * devicePixelRatio));
const pen = new OffscreenCanvas(width || 1, height || 1).getContext("2d");
pen.drawImage(document.querySelector("#scope canvas"), -x, -y);
return [...pen.getImageData(0, 0, width || 1, height || 1).data];
"""


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, url, screen=DESKTOP):
        self.browser.get("about:blank")
        self.browser.get_log("browser")  # what the last page said when its server left
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": screen["mobile"]})
        self.browser.get(url)
        self._touches = screen["mobile"]
        wait_until(lambda: self.find("body").get_attribute("data-shows"))

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def find_all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def texts(self, selector):
        return self.browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)", selector
        )

    def loaded(self):
        return self.browser.execute_script("return performance.getEntriesByType('resource').map((e) => e.name)")

    def view(self, settled=True):
        """Return the waterfall's `hz`, `s` and `box`, once its picture has come."""

        def drawn():
            view = json.loads(self.browser.execute_async_script(_VIEW) or "{}")
            return view if view.get("shown") or not settled else None

        return wait_until(drawn)

    def place(self, frequency_hz, time_s):
        """Return where a frequency and a time are in the window."""
        x, y = self._on_canvas(self.view(), frequency_hz, time_s)
        corner = self.browser.execute_script("return arguments[0].getBoundingClientRect()", self.find("#scope canvas"))
        return corner["left"] + x, corner["top"] + y

    def touch(self, kind, *places):
        points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(places)]
        self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def hover(self, frequency_hz, time_s):
        self._mouse("mouseMoved", *self.place(frequency_hz, time_s))

    def tap(self, frequency_hz, time_s):
        x, y = self.place(frequency_hz, time_s)
        if self._touches:
            self.touch("touchStart", (x + 6, y + 6))  # a finger is not exact
            self.touch("touchEnd")
        else:
            for kind in "mousePressed", "mouseReleased":
                self._mouse(kind, x, y, button="left", clickCount=1)

    def double_click(self, frequency_hz, time_s, apart_s):
        x, y = self.place(frequency_hz, time_s)
        for count in 1, 2:
            for kind in "mousePressed", "mouseReleased":
                self._mouse(kind, x, y, button="left", clickCount=count)
            time.sleep(apart_s)

    def box(self, selector):
        return self.browser.execute_script("return arguments[0].getBoundingClientRect()", self.find(selector))

    def colour(self, frequency_hz, time_s):
        return self._pixels(*self._on_canvas(self.view(), frequency_hz, time_s))[0]

    def is_lit(self, frequency_hz, time_s, settled=True):
        """Whether a confident signal's colour is within a pixel of a place. The floor is dark, and outlines grey."""
        x, y = self._on_canvas(self.view(settled), frequency_hz, time_s)
        return any(max(colour) - min(colour) > 120 for colour in self._pixels(x - 1, y - 1, 3, 3))

    def hottest_hz(self, time_s):
        """Return the mean frequency of the reddest pixels at some time."""
        view = self.view()
        (low_hz, high_hz), box = view["hz"], view["box"]
        row = self._pixels(*self._on_canvas(view, low_hz, time_s), box["width"])
        heat = [red - blue for red, _, blue in row]
        hottest = [at for at, value in enumerate(heat) if value == max(heat)]
        return low_hz + (high_hz - low_hz) * (sum(hottest) / len(hottest) + 0.5) / len(row)

    def is_held(self, frequency_hz):
        """Whether the max hold's red line rises off the floor near a frequency."""
        view = self.view()
        x, _ = self._on_canvas(view, frequency_hz, 0)
        return any(red > 100 + blue for red, _, blue in self._pixels(x - 8, 10, 16, view["box"]["top"] - 45))

    def _mouse(self, kind, x, y, **more):
        self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": kind, "x": x, "y": y, **more})

    def _pixels(self, x, y, width=0, height=0):
        values = self.browser.execute_script(_PIXELS, x, y, width, height)
        return [tuple(values[at : at + 3]) for at in range(0, len(values), 4)]

    @staticmethod
    def _on_canvas(view, frequency_hz, time_s):
        (low_hz, high_hz), (start_s, stop_s), box = view["hz"], view["s"], view["box"]
        x = box["left"] + box["width"] * (frequency_hz - low_hz) / (high_hz - low_hz)
        return x, box["top"] + box["height"] * (stop_s - time_s) / (stop_s - start_s)
