"""Upper bounds on the images and distortion products of a receiver, in dB relative to their source (dBc).

A product of signals at offsets r_i from the centre lies at Σ n_i·r_i, modulo the rate. The I/Q image has n = -1.
"""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from decode.channel import Channel
from decode.residues import Floats, Indices, Mask

WORST_DBC = -12.0  # an image, with gains 4 dB apart in I and Q; or a limiter's harmonic
WORST_CLIPPED_DBC = -6.0  # a square wave's third harmonic is at -9.5, and others may fold onto it
# Sidebands and channel rasters also lie where intermodulation products do. This is an amplifier near 1 dB of
# compression.
WORST_MIXED_DBC = -22.0
# Transmitters have harmonics at the same frequencies as an ADC. A poor ADC is at -40 dBc, and a poor source at -30.
WORST_LOOKALIKE_DBC = -35.0
# A source with one harmonic over `WORST_LOOKALIKE_DBC` has others too, and gets this bound. A fair ADC is at -60 dBc.
WORST_AMONG_TRUE_DBC = -55.0
_OVERDRIVEN = 0.25  # a signal with this power may clip: its peaks are 6 dB over its level if it is keyed or fades
_HARMONICS = (-1, 2, -2, 3, -3, 4, 5, -5, -7)  # -1 is the I/Q image; a limiter's are -3, 5 and -7
_MIXTURES = ((2, -1), (-2, -1), (2, 1), (1, 1), (1, -1))  # of the second and third order


def worst_dbc(zone: Indices, *, mixer: Mask) -> Floats:
    """Return the most that distortion products with Σn = `zone` can be, in a receiver that does not clip.

    Only limiting makes strong products. Where it acts on a mixer's I and Q separately, they have Σn = -3, 5, -7, ...
    """
    limited = mixer & (zone % 4 == 1) & (zone != 1)
    return np.where(limited, WORST_DBC, WORST_MIXED_DBC)


@cache
def product_orders(signals: int) -> Indices:
    """Return a row for each usual distortion product of so many signals, with its multiple n of each signal."""
    each = np.eye(signals, dtype=np.intp)
    harmonics = [order * one for one in each for order in _HARMONICS]
    mixtures = [a * one + b * other for one, other in itertools.permutations(each, 2) for a, b in _MIXTURES]
    return np.array(harmonics + mixtures)


def offsets_from(frequency_hz: float, orders: Indices, sources_hz: Floats, channels: Sequence[Channel]) -> Floats:
    """Return how far a frequency's alias lies from each product (a row) in each receiver (a column).

    There are two such tables, and the second is for the mirror images that real samples also have.
    """
    centers_hz, rates_hz, real = np.array([[each.center_hz, each.rate_hz, each.real] for each in channels]).T
    products_hz = orders @ (sources_hz[:, None] - centers_hz)
    apart_hz = frequency_hz - centers_hz - np.array([products_hz, products_hz * (1 - 2 * real)])
    return np.asarray((apart_hz + rates_hz / 2) % rates_hz - rates_hz / 2)


def most_dbc(orders: Indices, power: Floats, *, mixer: bool) -> Floats:
    """Return the most that each of `product_orders` can be. `power` is each signal's, with full scale at 1."""
    most = worst_dbc(orders.sum(axis=1), mixer=np.array(mixer))
    most[np.abs(orders).sum(axis=1) == 1] = WORST_DBC
    most[(orders != 0) @ (power > _OVERDRIVEN)] = WORST_CLIPPED_DBC
    return most


def clipping_dbc(share: Floats) -> Floats:
    """Return the strongest that a product can be when this share of the samples clips.

    The products are too many to list.

    Measured with 1 to 20 equal tones, and from 0.1% to 30% of the samples clipped, the strongest product's amplitude
    is about that share of a tone's at the most.

    >>> clipping_dbc(np.array([0.01, 0.9])).tolist()
    [-40.0, -6.0]
    """
    return np.asarray(np.minimum(20 * np.log10(share + 1e-300), WORST_CLIPPED_DBC))
