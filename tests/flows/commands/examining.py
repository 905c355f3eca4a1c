"""Small rigs, and the roles of `doctor` and `record` run in this process on sources of a test's choosing."""

import json
import os
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace

import msgspec

from flows.commands.doctor.doctor_line import make_report
from flows.pipeline.frame_divider import divide_frames
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.runtime.processes.processors import Processors
from flows.runtime.processes.reports import Endpoints, Job, Result
from flows.runtime.roles import examiner, recorder
from flows.validation import validate

RATES_HZ = (101_117, 113_737, 126_001)
BAND_HZ = [430e6, 440e6]
TONE_HZ = 433.92e6
EPOCH_NS = 1_800_000_000 * 10**9


def rig(*changes, tones=((TONE_HZ, -30),), paced=False, **keys):
    """Three simulated receivers; each of `changes` alters one."""
    changes = [*changes, {}, {}, {}]
    return {
        "band_hz": BAND_HZ,
        "simulation": {"paced": paced},
        "receiver": [
            {"name": name, "driver": "simulator", "rate_hz": rate_hz} | change
            for name, rate_hz, change in zip("abc", RATES_HZ, changes, strict=False)
        ],
        "transmitter": [{"frequency_hz": hz, "power_dbfs": dbfs} for hz, dbfs in tones],
    } | keys


def rig_file(folder, document):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + "}"
        return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else json.dumps(value)

    path = folder / "rig.toml"
    path.write_text("".join(f"{key} = {inline(value)}\n" for key, value in document.items()))
    return path


def setup_of(document):
    return set_up(validate(document, Rig), check=False)


@dataclass
class Altered:
    """A source whose blocks pass through a function."""

    source: object
    alter: object

    def __getattr__(self, name):
        return getattr(self.source, name)

    def blocks(self):
        yield from self.alter(self.source.blocks())


def _serve(module, setup, alter, **options):
    """Yield all that each feed reports. `alter` maps a feed's name to a function of its blocks."""
    for number, feed in enumerate(setup.feeds):
        sent = []
        with tempfile.TemporaryDirectory() as folder:
            job = Job("test", "record", setup, Endpoints(), folder, (number,), options=options)
            link = SimpleNamespace(job=job, send=sent.append, expect_progress=lambda _: None)
            module.serve(link, Altered(setup.source(feed), (alter or {}).get(feed.name, iter)))
        yield {key: value for report in sent if isinstance(report, Result) for key, value in report.data.items()}


def report_on(document, tone_hz=None, alter=None, frames=10, processors=None):
    """With `processors`, the samples are judged as if they had come live on such a host."""
    setup, examined = setup_of(document), {}
    for data in _serve(examiner, setup, alter, frames=frames):
        examined |= msgspec.msgpack.decode(data["channels"], type=dict[str, examiner.Examined])
    setup = msgspec.structs.replace(setup, live=bool(processors))
    return make_report(setup, examined, {}, processors or Processors(1, 1), tone_hz)


def verdicts(report):
    return {(finding["severity"], finding["code"], finding["channel"]) for finding in report["findings"]}


def record(setup, folder, frames, alter=None):
    """Return each channel's lost frames."""
    results = _serve(recorder, setup, alter, frames=frames, folder=os.fsencode(folder), epoch_ns=EPOCH_NS)
    return {name: count for data in results for name, count in data["lost_frames"].items()}


def replay_setup(folder, **keys):
    return set_up(validate({"receiver": [{"driver": "file", "path": str(folder)}]} | keys, Rig))


def frames_of(setup, count, alter=None):
    """Return, for each channel in order, its frames by index as the pipeline cuts them."""
    channels = {name: {} for name in setup.channels}
    for feed in setup.feeds:
        source = Altered(setup.source(feed), (alter or {}).get(feed.name, iter))
        for frame in divide_frames(setup, feed, source, source.blocks()):
            if frame.index > count:
                break
            if frame.index < count:
                channels[frame.stream.name][frame.index] = frame
    return list(channels.values())


def losing(start_s, stop_s):
    """Return an alteration that loses the blocks which start between two times."""

    def alter(blocks):
        lost = False
        for block in blocks:
            if Fraction(start_s) <= block.start_s < Fraction(stop_s):
                lost = True
                continue
            yield type(block)(block.stream, block.samples, block.start_s, block.continues and not lost)
            lost = False

    return alter
