"""The built-in scene, and the score of a run against what was planted in it."""

import logging
import math
import sys
import time
from dataclasses import dataclass, field, replace

import numpy as np
from msgspec.structs import replace as replace_keys

from decode.bursts.survey import Survey
from decode.planning.scores import found_errors_hz
from decode.reports.tallies import Tally, tally
from flows.pipeline.results import Estimate
from flows.rig.receivers import SimulatedReceiver
from flows.rig.schema import Rig, Simulation, TransmitterTable
from flows.rig.setup_builder import set_up
from flows.runtime.run import RunOptions, run_setup
from radio.simulator.schedule import Transmission
from radio.simulator.transmitter import Transmitter

log = logging.getLogger(__name__)

MATCH_HZ = 50.0
# The demo's speed is judged after this long. A speed under this share of real time is logged.
_SPEED_CHECK_S, _SLOW_SHARE = 3.0, 0.85
_PACKET_MODULATIONS = "chirp", "gfsk"
_MARGIN_S = 0.1  # how far on each side of a burst to look for a transmission of which it is only a part
_RATES_HZ = (2_113_373.0, 2_287_051.0, 2_399_861.0, 2_531_237.0)
_STEADY_MHZ = (
    7.074,
    27.185,
    50.313,
    88.6,
    103.7,
    121.5,
    137.1,
    162.025,
    225.648,
    315.0,
    406.037,
    446.00625,
    602.31,
    751.2,
    944.5,
)


def run_demo(options: RunOptions, workers: int | None) -> None:
    """Run the scene, and print its score."""
    setup = replace_keys(set_up(demo_rig(workers)), epoch_ns=time.time_ns() // 10**9 * 10**9)
    transmitters = list(setup.rig.receiver_context.transmitters)
    tones, bursts = ToneScore(transmitters), BurstScore(transmitters)
    run_setup(setup, replace(options, observers=[tones, Pace()], burst_observers=[bursts], watched=True))
    print(tones, bursts, sep="\n", file=sys.stderr)


def demo_rig(workers: int | None) -> Rig:
    """Eighteen carriers over 1 GHz, 30 dB apart in level, of which one hops, one blinks and one has AM.

    Three more transmitters send packets: LoRa-like chirps, GFSK, and GFSK that hops.
    """
    levels_dbfs = np.random.default_rng(1).permutation(np.linspace(-50, -20, len(_STEADY_MHZ))).tolist()
    steady = [
        TransmitterTable(frequency_hz=mhz * 1e6, power_dbfs=dbfs)
        for mhz, dbfs in zip(_STEADY_MHZ, levels_dbfs, strict=True)
    ]
    varying = [
        TransmitterTable(
            frequency_hz=903.1e6, hops_hz=(921.7e6, 909.5e6, 926.3e6, 914.9e6), dwell_s=0.2, power_dbfs=-30
        ),
        TransmitterTable(frequency_hz=433.92e6, on_s=0.6, off_s=0.4, power_dbfs=-35),
        TransmitterTable(frequency_hz=329.15e6, modulation="am", modulation_hz=1020, power_dbfs=-30),
    ]
    chirp = TransmitterTable(frequency_hz=868.1e6, modulation="chirp", modulation_hz=976.5625, deviation_hz=62.5e3)
    gfsk = TransmitterTable(frequency_hz=169.4e6, modulation="gfsk", modulation_hz=50e3, deviation_hz=25e3)
    hops_hz = tuple(mhz * 1e6 for mhz in (473.2, 561.6, 505.0, 538.4, 489.8, 577.0))
    packets = [
        replace_keys(chirp, power_dbfs=-15, start_s=0.13, on_s=0.05, off_s=0.95),
        replace_keys(gfsk, power_dbfs=-18, start_s=0.31, on_s=0.01, off_s=0.49),
        replace_keys(gfsk, power_dbfs=-18, frequency_hz=521.4e6, hops_hz=hops_hz, on_s=0.003, off_s=0.097),
    ]
    receivers = tuple(SimulatedReceiver(rate_hz=rate_hz) for rate_hz in _RATES_HZ)
    return Rig(
        band_hz=(0.0, 1e9),
        workers=workers,
        simulation=Simulation(paced=False),
        receivers=receivers,
        transmitters=(*steady, *varying, *packets),
    )


class Pace:
    """A sink that paces the simulation to real time. On a host that is too slow, it runs slower and loses no frame."""

    def __init__(self) -> None:
        self._began_s: float | None = None
        self._due_s, self._checked_speed = -math.inf, False

    def write(self, estimate: Estimate) -> None:
        frame, now_s = estimate.frame, time.monotonic()
        self._began_s = self._began_s or now_s
        earliest_s = now_s - _SPEED_CHECK_S / 10  # after a stall, only this much lost time is made up
        self._due_s = max(self._due_s, earliest_s) + frame.duration_s
        time.sleep(max(self._due_s - now_s, 0))
        if not self._checked_speed and (elapsed_s := now_s - self._began_s) > _SPEED_CHECK_S:
            self._checked_speed = True
            if (speed := frame.start_s / elapsed_s) < _SLOW_SHARE:
                log.info("this host is too slow for real time, so the simulation runs at %.2g of it", speed)

    def close(self) -> None:
        pass


@dataclass
class ToneScore:
    """A sink that matches the confident tones of a simulated rig, one to one, with its carriers.

    A tone that lies on a packet is neither found nor wrong here, as packets are scored as bursts.
    """

    transmitters: list[Transmitter]
    planted: int = 0
    found: int = 0
    wrong: int = 0
    squared_error: float = 0.0

    def write(self, estimate: Estimate) -> None:
        frame = estimate.frame
        start_s = frame.start_s
        middle_s = start_s + frame.duration_s / 2
        carriers = [each for each in self.transmitters if each.modulation not in _PACKET_MODULATIONS]
        packets = [
            packet
            for each in self.transmitters
            if each.modulation in _PACKET_MODULATIONS
            for packet in each.transmissions(start_s, start_s + frame.duration_s)
        ]
        planted_hz = [float(each.carrier_hz(middle_s)) for each in carriers if each.keying(middle_s)]
        reported_hz = [
            tone.frequency_hz
            for tone in frame.tones
            if tone.status != "ambiguous"
            and not any(abs(tone.frequency_hz - packet.frequency_hz) < packet.width_hz for packet in packets)
        ]
        errors_hz = found_errors_hz(planted_hz, reported_hz, MATCH_HZ)
        self.planted += len(planted_hz)
        self.found += len(errors_hz)
        self.wrong += len(reported_hz) - len(errors_hz)
        self.squared_error += sum(error_hz**2 for error_hz in errors_hz)

    def close(self) -> None:
        pass

    def __str__(self) -> str:
        rms_hz = (self.squared_error / max(self.found, 1)) ** 0.5
        return (
            f"Score: found {self.found:,} of {self.planted:,} planted tones ({self.found / max(self.planted, 1):.1%}), "
            f"{self.wrong} wrong, RMS error {rms_hz:.2f} Hz"
        )


@dataclass
class BurstScore:
    """A sink that compares a simulated rig's confident bursts with what was sent."""

    transmitters: list[Transmitter]
    planted: int = 0
    judged: Tally = field(default_factory=Tally)

    def write(self, survey: Survey) -> None:
        # Look back, so that a transmission which began before this survey shows its true start and is not counted
        # again.
        sent = self._sent(max(survey.start_s - _MARGIN_S, 0), survey.stop_s)
        self.planted += sum(each.start_s >= survey.start_s for each in sent)
        for burst in survey.bursts:
            around_s = (
                max(burst.start_s - _MARGIN_S, 0),
                min(burst.start_s + burst.duration_s + _MARGIN_S, survey.stop_s),
            )
            self.judged += tally(self._sent(*around_s), [burst], survey.cell_hz)

    def _sent(self, start_s: float, stop_s: float) -> list[Transmission]:
        return [each for transmitter in self.transmitters for each in transmitter.transmissions(start_s, stop_s)]

    def close(self) -> None:
        pass

    def __str__(self) -> str:
        described = self.judged.described
        return (
            f"Bursts: {described:,} of {self.planted:,} planted transmissions ({described / max(self.planted, 1):.1%}) "
            f"have the right centre, width and edges; {self.judged.wrong} wrong"
        )
