"""Draw the guide's pictures into docs/guide/: python docs/draw_guide.py.

folding.png and burst.png are illustrations, worked out here in NumPy. spur.png and packets.png are made by `--plot`.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

DOCS = Path(__file__).parent.resolve()
GUIDE = DOCS / "guide"
RATES_MHZ = 2.113, 2.287, 2.531
COLOURS = "#0072b2", "#009e73", "#cc79a7"
MARK = "#d55e00"
LOW_MHZ, CENTER_MHZ, HIGH_MHZ = 902, 915, 928
TRUE_MHZ = 922.1

SLICE_MS, SLICES = 0.25, 80
BIN_MHZ = 1e-3 / SLICE_MS
# Each packet's frequency in MHz, start and stop in ms, and symbol rate in Msymbols/s. The first is the one followed.
PACKETS = (TRUE_MHZ, 6, 13, 0.1), (905.62, 2, 10, 0.06), (912.42, 11, 18, 0.08)
TEMPLATE_BINS, OVERLAY_BINS = 18, 100  # to each side of the centre


def alias_mhz(frequency_mhz, rate_mhz):
    """Return where a frequency appears in a receiver, as an offset from the centre."""
    return (frequency_mhz - CENTER_MHZ + rate_mhz / 2) % rate_mhz - rate_mhz / 2


def folds_mhz(rate_mhz):
    """Return every frequency in the band that has the same alias as the true one."""
    folds = TRUE_MHZ + rate_mhz * np.arange(-20, 21)
    return folds[(folds > LOW_MHZ) & (folds < HIGH_MHZ)]


def draw_folding():
    figure = Figure((10, 3.8), layout="constrained")
    rng = np.random.default_rng(0)
    panels = figure.subplots(3, 2, width_ratios=(1, 3), sharex="col")
    for (seen, band), rate_mhz, colour in zip(panels, RATES_MHZ, COLOURS, strict=True):
        tone = np.exp(2j * np.pi * (TRUE_MHZ - CENTER_MHZ) / rate_mhz * np.arange(512))
        samples = (tone + 0.5 * rng.normal(size=1024).view(complex)) * np.hanning(512)
        seen.plot((np.arange(512) / 512 - 0.5) * rate_mhz, abs(np.fft.fftshift(np.fft.fft(samples))), color=colour)
        seen.set(yticks=[], ylabel=f"{rate_mhz}\nMS/s")
        band.axvspan(TRUE_MHZ - 0.15, TRUE_MHZ + 0.15, color=MARK, alpha=0.3, linewidth=0)
        band.vlines(folds_mhz(rate_mhz), 0, 1, color=colour, linewidth=2)
        band.set(yticks=[], xlim=(LOW_MHZ, HIGH_MHZ), ylim=(0, 1.2))
    panels[0, 0].set_title("Each receiver sees one peak")
    panels[0, 1].set_title(f"Many frequencies would give that peak. Only {TRUE_MHZ} MHz fits all three")
    panels[2, 0].set_xlabel(f"offset from {CENTER_MHZ} MHz (MHz)")
    panels[2, 1].set_xlabel("frequency (MHz)")
    return figure


def spectrogram(rate_mhz):
    """Return one receiver's STFT powers over its noise, a row for each slice. The packets are 2-FSK."""
    bins = round(rate_mhz / BIN_MHZ)
    time_us = np.arange(SLICES * bins) / rate_mhz
    samples = np.random.default_rng(bins).normal(size=2 * len(time_us)).view(complex) / np.sqrt(2)
    for seed, (frequency_mhz, start_ms, stop_ms, symbols_per_us) in enumerate(PACKETS):
        phases = np.cumsum(np.random.default_rng(seed).choice([-1, 1], 4000)) * np.pi / 2
        phase = np.interp(time_us * symbols_per_us, np.arange(4000), phases)
        on = (time_us > 1e3 * start_ms) & (time_us < 1e3 * stop_ms)
        samples[on] += 1.2 * np.exp(1j * (2 * np.pi * (frequency_mhz - CENTER_MHZ) * time_us + phase))[on]
    window = np.hanning(bins)
    return abs(np.fft.fft(samples.reshape(SLICES, bins) * window)) ** 2 / np.sum(window**2)


def cells_at(powers, rate_mhz, frequency_mhz, half_bins):
    """Return the part of a spectrogram into which the neighbourhood of a frequency folds."""
    middle = round(alias_mhz(frequency_mhz, rate_mhz) / rate_mhz * powers.shape[1])
    return powers.take(middle + np.arange(-half_bins, half_bins + 1), axis=1, mode="wrap")


def show(panel, powers, middle_mhz, half_mhz):
    extent = middle_mhz - half_mhz, middle_mhz + half_mhz, 0, SLICES * SLICE_MS
    panel.imshow(10 * np.log10(powers), origin="lower", aspect="auto", extent=extent, vmin=0, vmax=22)


def outline(panel, middle_mhz, style):
    _, start_ms, stop_ms, _ = PACKETS[0]
    half_mhz = TEMPLATE_BINS * BIN_MHZ
    corner = middle_mhz - half_mhz, start_ms
    panel.add_patch(Rectangle(corner, 2 * half_mhz, stop_ms - start_ms, fill=False, color="white", linestyle=style))


def draw_burst():
    figure = Figure((11, 4.6), layout="constrained")
    panels = figure.subplot_mosaic("axd\nbyd\nczd", width_ratios=(1.1, 1.2, 0.9))
    receivers = [(spectrogram(rate_mhz), rate_mhz) for rate_mhz in RATES_MHZ]
    for key, (powers, rate_mhz) in zip("abc", receivers, strict=True):
        show(panels[key], np.fft.fftshift(powers, axes=1), 0, rate_mhz / 2)
        panels[key].set(ylabel=f"receiver {key}\ntime (ms)", xlim=(-1.3, 1.3))
    outline(panels["a"], alias_mhz(TRUE_MHZ, RATES_MHZ[0]), "-")
    panels["a"].set_title("1. Detect, in one receiver")
    panels["c"].set_xlabel("aliased frequency (MHz)")

    template = np.sqrt(cells_at(*receivers[0], TRUE_MHZ, TEMPLATE_BINS)).ravel()
    folds = folds_mhz(RATES_MHZ[0])
    matches = [
        [np.corrcoef(template, np.sqrt(cells_at(*receiver, fold, TEMPLATE_BINS)).ravel())[0, 1] for fold in folds]
        for receiver in receivers[1:]
    ]
    matches = np.clip(matches, 0, 1)
    rows = ("x", "match in b", matches[0]), ("y", "match in c", matches[1]), ("z", "product", matches.prod(axis=0))
    for key, label, match in rows:
        colours = np.where(np.isclose(folds, TRUE_MHZ), MARK, "0.4")
        panels[key].vlines(folds, 0, match, colors=colours)
        panels[key].scatter(folds, match, c=colours, s=16)
        panels[key].set(ylabel=label, xlim=(LOW_MHZ, HIGH_MHZ), ylim=(-0.06, 1.06))
    panels["x"].set_title("2. Resolve: try each fold in the others")
    panels["z"].set_xlabel("candidate frequency (MHz)")

    common = np.min([cells_at(*receiver, TRUE_MHZ, OVERLAY_BINS) for receiver in receivers], axis=0)
    show(panels["d"], common, TRUE_MHZ, OVERLAY_BINS * BIN_MHZ)
    outline(panels["d"], TRUE_MHZ, "--")
    panels["d"].set(title="3. Describe the common part", xlabel="true frequency (MHz)", ylabel="time (ms)")
    return figure


def plot_with_dealias():
    commands = [
        "replay scope_100.csv scope_95.csv scope_88.csv --band 0:900M --column CH1 --plot spur.png",
        "record hardware_configs/packets.toml packets --duration 0.6s",
        "replay packets --plot packets.png",
    ]
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "hardware_configs").symlink_to(DOCS.parent / "hardware_configs")
        subprocess.run([sys.executable, DOCS / "make_scope_files.py"], cwd=folder, check=True)
        for command in commands:
            arguments = [sys.executable, "-m", "flows", *command.split()]
            subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        for picture in folder.glob("*.png"):
            (GUIDE / picture.name).write_bytes(picture.read_bytes())


def main() -> None:
    draw_folding().savefig(GUIDE / "folding.png", dpi=90)
    draw_burst().savefig(GUIDE / "burst.png", dpi=90)
    plot_with_dealias()
    for picture in GUIDE.glob("*.png"):  # a palette makes the files a third of the size
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(picture, optimize=True)


if __name__ == "__main__":
    main()
