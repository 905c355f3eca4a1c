"""What a rig needs of USB and of the processor, for `plan` and `doctor` alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from decode.planning.host_load import Load, buses_for
from flows.pipeline.results import JsonLine
from flows.rig.live_receivers import PlutoReceiver, RtlSdrReceiver, SoapyReceiver
from flows.rig.pipe_receiver import PipeReceiver
from flows.rig.receivers import Receiver
from flows.rig.setup import Setup
from flows.units import counted

# The cost model, in CPU seconds: each step timed in a loop, on the default install and the machine of
# docs/figures.md, with 0.2 to 12 MS/s and 1 to 100 tones. `dealias doctor` measures the same steps on any host.
_CAPTURE_CORES, _CAPTURE_SAMPLE_S = 0.02, 2e-9  # from a pipe; a vendor's library adds its own
_MEASURE_FRAME_S, _MEASURE_SAMPLE_S, _MEASURE_TONE_S = 0.31e-3, 11e-9, 14e-6  # in each channel
_DECODE_FRAME_S, _DECODE_TONE_S = 2.5e-3, 55e-6
_SPECTROGRAM_FRAME_S, _SPECTROGRAM_SAMPLE_S = 0.23e-3, 14e-9  # in each channel
_UNFOLD_TONE_CORES = 0.03
# A live run takes this many times the modelled cost, as its processes also wake up, send messages and miss their
# caches.
LIVE_FACTOR = 1.8

# Usable throughput by USB version: two thirds of the 60 and 500 MB/s on the wire. A HackRF at its top rate fills USB 2
# exactly.
BUS_MB_PER_S = {2: 40.0, 3: 333.0}


@dataclass(frozen=True)
class _UsbFormat:
    usb: int
    sample_bytes: int


# 12-bit samples travel in 16 bits, and an RX888's are real.
_USB_FORMATS = {
    "hackrf": _UsbFormat(2, 2),
    "rtlsdr": _UsbFormat(2, 2),
    "pluto": _UsbFormat(2, 4),
    "bladerf": _UsbFormat(3, 4),
    "rx888": _UsbFormat(3, 2),
}
_PROGRAMS = {"hackrf_transfer": "hackrf", "rtl_sdr": "rtlsdr", "rx888_stream": "rx888"}


def needs_line(setup: Setup, tones: int, device: str | None = None) -> JsonLine:
    """Return the `needs` of an output line, for a given number of tones on the air.

    `device` names the radio that every receiver stands for. Only radios whose wire format is known are in `usb`.
    """
    radios, sources_hz, channels_hz = [], [], []
    for feed in setup.feeds:
        receiver = setup.rig.receivers[feed.receiver]
        rates_hz = [channel.stream.rate_hz for channel in feed.channels]
        top_hz = max(rates_hz) * min(receiver.keep_one_in, default=1)  # the radio's own rate, before any branch
        duty = setup.sampled_s(feed) / float(setup.frame_s)
        steps = len(rates_hz) / (len(receiver.keep_one_in) or 1)
        sources_hz.append(top_hz * duty * steps)
        channels_hz += [duty * rate_hz for rate_hz in rates_hz]
        if usb_format := _USB_FORMATS.get(device or _radio(receiver)):
            mb_per_s = round(top_hz * usb_format.sample_bytes / 1e6, 2)
            radios.append({"receiver": feed.name, "usb": usb_format.usb, "mb_per_s": mb_per_s})
    plain = _modelled_load(sources_hz, channels_hz, float(setup.frame_s), tones, bursts=False)
    full = _modelled_load(sources_hz, channels_hz, float(setup.frame_s), tones, bursts=not setup.steps)
    return {
        **_usb(radios),
        "tone_count": tones,
        "cores": round(plain.cores, 2),
        "cores_with_bursts": round(full.cores, 2),
        "decoding_cores": round(plain.decoding, 2),
    }


def _modelled_load(
    sources_hz: Sequence[float], channels_hz: Sequence[float], frame_s: float, tones: int, *, bursts: bool
) -> Load:
    """Return the modelled load for some steady tones, given each source's and each channel's sample rate."""
    frames_hz = 1 / frame_s
    frame_cost_s = _MEASURE_FRAME_S + tones * _MEASURE_TONE_S
    sample_cost_s = _MEASURE_SAMPLE_S
    if bursts:
        frame_cost_s += _SPECTROGRAM_FRAME_S
        sample_cost_s += _SPECTROGRAM_SAMPLE_S
    measuring = len(channels_hz) * frames_hz * frame_cost_s + sum(channels_hz) * sample_cost_s
    return Load(
        tuple(LIVE_FACTOR * (_CAPTURE_CORES + _CAPTURE_SAMPLE_S * rate_hz) for rate_hz in sources_hz),
        LIVE_FACTOR * measuring,
        LIVE_FACTOR * frames_hz * (_DECODE_FRAME_S + tones * _DECODE_TONE_S),
        LIVE_FACTOR * tones * _UNFOLD_TONE_CORES if bursts else 0.0,
    )


def needs_facts(needs: JsonLine) -> list[tuple[str, str]]:
    """Return a line's `needs` as sentences, each with its label."""
    processor = (
        f"About {needs['cores']:.1f} cores for {counted(needs['tone_count'], 'tone')}, and "
        f"{needs['cores_with_bursts']:.1f} with bursts or the page, by a model of a desktop's core."
    )
    if needs["decoding_cores"] > 1:
        processor += f" Decoding takes {needs['decoding_cores']:.1f} of them but can use only one; lengthen the frame."
    if not needs["usb"]:
        return [("Processor", processor)]
    each = ", ".join(f"{radio['receiver']} {radio['mb_per_s']:.1f}" for radio in needs["usb"])
    buses = " and ".join(
        f"{counted(count, f'USB {usb} controller')} of {limit:.0f} MB/s"
        for usb, limit in BUS_MB_PER_S.items()
        if (count := needs[f"usb{usb}_controllers"])
    )
    usb = f"{needs['usb_mb_per_s']:.1f} MB/s ({each}), which takes {buses}."
    if over := [radio["receiver"] for radio in needs["usb"] if radio["mb_per_s"] > BUS_MB_PER_S[radio["usb"]]]:
        usb += f" That is too much for {', '.join(over)} even alone; lower the rate."
    return [("USB", usb), ("Processor", processor)]


def _usb(radios: list[JsonLine]) -> JsonLine:
    """Return the USB keys of `needs`. A USB 2 radio uses the USB 2 bus, even in a USB 3 port."""
    line = {"usb": radios, "usb_mb_per_s": round(sum(radio["mb_per_s"] for radio in radios), 2)}
    for usb, limit in BUS_MB_PER_S.items():
        line[f"usb{usb}_controllers"] = buses_for((r["mb_per_s"] for r in radios if r["usb"] == usb), limit)
    return line


def _radio(receiver: Receiver) -> str:
    """Return the kind of radio that a receiver is, or "" if that is not known."""
    match receiver:
        case SoapyReceiver(args=args):
            items = "".join(args.split()).split(",")
            pairs = {key: value for key, _, value in (item.partition("=") for item in items)}
            return pairs["driver"].replace("plutosdr", "pluto")
        case PipeReceiver(command=[program, *_]):
            return _PROGRAMS.get(PurePath(program).name, "")
        case PlutoReceiver():
            return "pluto"
        case RtlSdrReceiver():
            return "rtlsdr"
    return ""
