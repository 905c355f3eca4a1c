"""Scenes with what real air has and tidy packets lack. Each takes a seed, and rates that may be slower than usual."""

import math

import numpy as np

from benchmarks.burst_scenes import CELL_HZ, ISM_HZ, NOISE_DBFS, RATES_HZ, Scene, packet, places_hz

COUNT = 8
_KINDS = "gfsk", "fsk", "ook", "fm", "chirp"


def in_turn(rng, count, snr_db, band_hz=ISM_HZ, widest_hz=150e3):
    """Packets of every kind, 10 to 20 ms long and one every 45 ms."""
    widths_hz = np.exp(rng.uniform(math.log(20e3), math.log(widest_hz), count))
    starts_s = 0.02 + 0.045 * np.arange(count) + rng.uniform(0, 0.005, count)
    return [
        packet(hz, start_s, rng.uniform(0.01, 0.02), width_hz, rng.uniform(*snr_db), str(rng.choice(_KINDS)))
        for hz, start_s, width_hz in zip(places_hz(rng, band_hz, widths_hz), starts_s, widths_hz, strict=True)
    ]


def scene_of(transmitters, count, seed, rates_hz, **fields):
    return Scene(ISM_HZ, 0.02 * math.ceil(2 + 2.25 * count), rates_hz, transmitters, seed=seed, **fields)


def wide_fsk(seed, rates_hz=RATES_HZ, count=COUNT):
    """Shifts of up to a fifth of the rate, keyed at 1 to 20 kbaud, so that each has two lobes with noise between."""
    rng = np.random.default_rng(seed)
    transmitters = in_turn(rng, count, (0, 0), widest_hz=min(rates_hz) / 5)
    for table in transmitters:
        table |= {"modulation": "fsk", "modulation_hz": math.exp(rng.uniform(math.log(1e3), math.log(20e3)))}
        table |= {"deviation_hz": rng.uniform(20e3, min(rates_hz) / 10), "power_dbfs": NOISE_DBFS + rng.uniform(60, 85)}
    return scene_of(transmitters, count, seed, rates_hz)


def speech(seed, rates_hz=RATES_HZ, count=COUNT):
    """Narrow FM calls that overlap in time: a carrier, and syllables of a voice's harmonics that swing it by 3 kHz."""
    rng = np.random.default_rng(seed)
    frequencies_hz = places_hz(rng, ISM_HZ, [100e3] * count)
    starts_s, stops_s = rng.uniform(0.02, 0.15, count), rng.uniform(0.4, 0.56, count)
    pitches_hz, syllables_hz = rng.uniform(100, 250, count), rng.uniform(3, 6, count)
    amplitudes = 10 ** ((NOISE_DBFS + 10 * math.log10(CELL_HZ) + rng.uniform(20, 60, count)) / 20)
    orders = np.array([2, 3, 5, 8, 11])[:, None]

    def speak(samples, times_s, stream):
        for call in range(count):
            on = (starts_s[call] <= times_s) & (times_s < stops_s[call])
            loudness = np.maximum(np.sin(2 * np.pi * syllables_hz[call] * times_s[on] + call), 0) ** 2
            voice_hz = orders * pitches_hz[call]
            voice = (1200 / voice_hz * np.sin((2 * np.pi * voice_hz * times_s[on]).astype(np.float32))).sum(axis=0)
            cycles = (frequencies_hz[call] - stream.center_hz) * times_s[on] % 1
            samples[on] += amplitudes[call] * np.exp(1j * (2 * np.pi * cycles + loudness * voice))

    calls = [(*call, 4e3) for call in zip(starts_s, stops_s, frequencies_hz, strict=True)]
    return Scene(ISM_HZ, 0.6, rates_hz, seed=seed, spoil=speak, added=calls)


def clipping(seed, rates_hz=RATES_HZ, count=COUNT):
    """8-bit receivers on one centre, so that they agree on every product, overdriven by up to 12 dB."""
    rng = np.random.default_rng(seed)
    transmitters = [table | {"power_dbfs": rng.uniform(0, 12)} for table in in_turn(rng, count, (0, 0))]
    flaws = {"datatype": "cs8", "center_hz": sum(ISM_HZ) / 2}
    return scene_of(transmitters, count, seed, rates_hz, flaws=[flaws] * 4)


def clicks(seed, rates_hz=RATES_HZ, count=COUNT):
    """Packets among 500 clicks a second, which ring for a few samples and reach every receiver."""
    rng = np.random.default_rng(seed)
    clicks_s, sizes = rng.uniform(0, 0.4, 200), 10 ** rng.uniform(-1.5, 0, 200)

    def click(samples, times_s, stream):
        places = (clicks_s - times_s[0]) * stream.rate_hz
        for place, size in zip(places, sizes, strict=True):
            near = np.arange(max(round(place) - 4, 0), min(round(place) + 5, len(samples)))
            samples[near] += size * np.sinc(0.9 * (near - place)) * np.cos(np.pi * (near - place) / 10)

    return scene_of(in_turn(rng, count, (10, 30)), count, seed, rates_hz, spoil=click)


def silence(seed, rates_hz=RATES_HZ, count=COUNT):
    """Zeros between the packets in every receiver, and at other times in one of them."""
    rng = np.random.default_rng(seed)

    def hush(samples, times_s, stream):
        samples[(times_s + 0.0435) % 0.045 < 0.013] = 0
        samples[(times_s % 0.13 < 0.03) & (stream.rate_hz == rates_hz[0])] = 0

    return scene_of(in_turn(rng, count, (10, 40)), count, seed, rates_hz, spoil=hush)


def line_under(seed, rates_hz=RATES_HZ, count=COUNT):
    """Each packet has a steady carrier in its band, 15 to 25 dB weaker."""
    rng = np.random.default_rng(seed)
    packets = in_turn(rng, count, (30, 40))
    lines = [
        {
            "frequency_hz": table["frequency_hz"] + rng.uniform(-8e3, 8e3),
            "power_dbfs": table["power_dbfs"] - rng.uniform(15, 25),
        }
        for table in packets
    ]
    return scene_of(packets + lines, count, seed, rates_hz)


def very_strong(seed, rates_hz=RATES_HZ, count=COUNT):
    """From 50 to 70 dB over the noise, so that skirts and sidelobes fill every receiver."""
    transmitters = in_turn(np.random.default_rng(seed), count, (30, 50))
    quieter = [{"noise_dbfs_per_hz": NOISE_DBFS - 20 - 10 * math.log10(26e6 / rate_hz)} for rate_hz in rates_hz]
    return scene_of(transmitters, count, seed, rates_hz, flaws=quieter)


def one_radio(seed, rates_hz=RATES_HZ, count=COUNT):
    """One 8-bit receiver that cannot alias, with an offset and an image."""
    rng, rate_hz = np.random.default_rng(seed), rates_hz[0]
    band_hz = 915e6 - rate_hz / 2, 915e6 + rate_hz / 2
    flaws = {"center_hz": 915e6, "passband_hz": band_hz, "datatype": "cu8", "dc_dbfs": -35.0, "image_db": -35.0}
    scene = scene_of(in_turn(rng, count, (12, 50), band_hz, rate_hz / 30), count, seed, rates_hz[:1], flaws=[flaws])
    scene.band_hz = band_hz
    return scene


AIR = {
    "wide FSK": wide_fsk,
    "speech": speech,
    "clipping": clipping,
    "clicks": clicks,
    "silence": silence,
    "a line under a packet": line_under,
    "50 to 70 dB": very_strong,
    "one radio": one_radio,
}
