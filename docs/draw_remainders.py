"""Run the examples of remainders.md, and draw their results: python docs/draw_remainders.py [PICTURE]."""

import doctest
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PAGE = Path(__file__).with_name("remainders.md")


def results():
    """Return the variables that the page's examples leave."""
    examples = doctest.DocTestParser().get_doctest(PAGE.read_text(), {}, PAGE.name, str(PAGE), 0)
    if doctest.DocTestRunner().run(examples, clear_globs=False).failed:
        sys.exit("the page's examples do not print what it shows")
    return examples.globs


def draw(page):
    figure = Figure((12, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("abe\ncde", width_ratios=(1, 1, 1.2))
    east_km, north_km = page["range_km"] * np.sin(page["azimuth"]), page["range_km"] * np.cos(page["azimuth"])
    believed = np.where(page["radar"].likely, page["radar"].value, np.nan)
    for key, title, velocity in ("a", "The slower PRF", page["slow"]), ("b", "Unwrapped, where likely", believed):
        panels[key].set(title=title, aspect=1, xlabel="km", facecolor="0.25")
        mesh = panels[key].pcolormesh(east_km, north_km, velocity, shading="gouraud", cmap="RdBu_r", vmin=-48, vmax=48)
    figure.colorbar(mesh, ax=panels["b"], label="m/s")

    wrapped_m = page["residues_m"][0] % page["moduli_m"][0]
    for key, title, depth_m in ("c", "Depth at 80 MHz", wrapped_m), ("d", "Unwrapped", page["camera"].value):
        panels[key].set(title=title, xticks=[], yticks=[])
        image = panels[key].imshow(depth_m, vmin=0, vmax=7.4)
    figure.colorbar(image, ax=panels["d"], label="m")

    bounds = np.arange(5, 76)
    wrong, likely, proven = np.array([page["trial"](bound) for bound in bounds]).T
    for label, share, style in ("proven", proven, "-"), ("likely", likely, "--"), ("in a wrong fold", wrong, "-"):
        panels["e"].plot(bounds, share, style, label=label)
    panels["e"].axvline(25, color="black", linestyle=":", label="Γ/4")
    panels["e"].set(title="Moduli 300, 400 and 500", xlabel="bound on the errors", ylabel="share of the elements")
    panels["e"].legend()
    return figure


if __name__ == "__main__":
    draw(results()).savefig(sys.argv[1] if sys.argv[1:] else PAGE.with_suffix(".png"), dpi=80)
