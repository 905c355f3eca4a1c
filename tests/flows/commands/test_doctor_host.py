"""Whether the host keeps up, with a processor clock that moves only by the costs that are planted."""

import time
from types import SimpleNamespace

import pytest

from flows.commands.doctor import host_load
from flows.commands.doctor.doctor_text import FORMATS
from flows.pipeline import measurement
from flows.pipeline.fuser import Fuser
from flows.pipeline.surveyor import Surveyor
from flows.runtime.processes.processors import Processors
from tests.flows.commands.examining import report_on, rig

pytestmark = pytest.mark.usefixtures("_short_simulation")
FRAME_S = 0.02


@pytest.fixture
def report_at(monkeypatch):
    """Give each of three captures, each channel's measuring, the decoding and the unfolding so many cores."""
    clock = SimpleNamespace(s=0.0)
    monkeypatch.setattr(time, "process_time", lambda: clock.s)
    monkeypatch.setattr(host_load, "LIVE_FACTOR", 1)

    def charge(owner, name, cost_s):
        step = getattr(owner, name)

        def charged(*arguments, **keywords):
            result = step(*arguments, **keywords)
            clock.s += cost_s(result)
            return result

        monkeypatch.setattr(owner, name, charged)

    def report(processors, capture=0.1, measuring=0.2, decoding=0.4, unfolding=0.5, **keys):
        def capturing(blocks):
            for block in blocks:
                clock.s += capture * len(block.samples) / block.stream.rate_hz
                yield block

        charge(measurement, "measure", lambda part: measuring * FRAME_S * (2 if part.spectrogram else 1))
        charge(Fuser, "fuse", lambda _: decoding * FRAME_S)
        for name in "add", "finish":
            charge(Surveyor, name, lambda surveys: unfolding * sum(each.stop_s - each.start_s for each in surveys))
        return report_on(rig(**{"workers": 2} | keys), alter=dict.fromkeys("abc", capturing), processors=processors)

    return report


def test_a_host_that_keeps_up_is_told_each_steps_cost(report_at):
    report = report_at(Processors(4, 4), bursts=True)
    steps = [report["host"][f"{step}_cores"] for step in ("capture", "measuring", "decoding", "unfolding")]
    assert steps == pytest.approx([0.3, 1.2, 0.4, 0.5], abs=0.02)
    assert (report["host"]["kept_share"], report["host"]["limit"], report["findings"]) == (1, None, [])


@pytest.mark.parametrize(
    ("processors", "costs", "share", "limit", "words"),
    [
        (Processors(1, 1), {}, (1 - 0.3) / (0.6 + 0.4), "total", "lower the rates"),
        (
            Processors(2, 0.8),
            {},
            (0.8 - 0.3) / (0.6 + 0.4),
            "total",
            "other programs, without which it would keep 100%",
        ),
        (Processors(16, 16), {"decoding": 2.5}, 1 / 2.5, "decoding", "lengthen frame_s"),
        (Processors(16, 16), {"measuring": 1, "workers": 1}, 1 / 3, "measuring", "raise workers"),
        (Processors(16, 16), {"unfolding": 4, "bursts": True}, 1 / 4, "unfolding", "without bursts"),
        (Processors(16, 16), {"capture": 1.2}, 0, "captures", "cannot even read"),
    ],
)
def test_a_slow_host_is_a_warning_that_says_what_to_lower(report_at, processors, costs, share, limit, words):
    report = report_at(processors, **costs)
    assert (report["host"]["kept_share"], report["host"]["limit"]) == (pytest.approx(share, abs=0.025), limit)
    (finding,) = report["findings"]
    assert (finding["code"], report["healthy"]) == ("slow_host", True)
    assert words in finding["message"]
    assert f"would keep about {report['host']['kept_share']:.0%}" in " ".join(FORMATS["table"].render(report).split())


def test_a_rig_that_is_not_live_waits_for_a_slow_host(report_at):
    report = report_at(None, decoding=9)
    assert (report["host"]["kept_share"], report["findings"]) == (1, [])
