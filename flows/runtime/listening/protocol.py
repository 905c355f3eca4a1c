"""The rtl_tcp protocol from the server's side, as `rtl_tcp.c` in osmocom's rtl-sdr has it.

The server greets with its tuner's type and its count of gains, and then sends unsigned 8-bit I and Q without end. A
command is a byte and a big-endian 32-bit value, and gets no reply.
"""

import math
import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.devices.rtl.rtl2832 import CU8

COMMAND = struct.Struct(">BI")
# Rates go up to a dongle's highest, and far below its lowest, since a narrow window costs less.
RATES_HZ = 8_000, 3_200_000
_CENTER, _RATE, _GAIN_MODE, _GAIN, _GAIN_INDEX = 1, 2, 3, 4, 13  # the codes of rtl_tcp's commands
# Clients look their gains up by the tuner's type. An R820T has 29 gains, from 0 to 49.6 dB in nearly even steps.
_R820T, _GAINS, _TOP_GAIN_DB = 5, 29, 49.6
GREETING = b"RTL0" + struct.pack(">II", _R820T, _GAINS)

# At the usual gain the noise is 4.5 steps, RMS. rtl_433's fixed threshold of -12 dBFS is then 14 dB over it.
_NOISE_DBFS, _USUAL_GAIN_DB, _MAX_GAIN_DB = -26.0, 25.0, 100.0
# The automatic gain keeps peaks under `_PEAK` of full scale. The other two numbers set how fast it rises and falls.
_PEAK, _RECOVERY_DB_PER_S, _ATTACK_SAMPLES = 0.9, 10.0, 256


@dataclass(frozen=True)
class Settings:
    """What a client has asked for. It has no frequency until it tunes, and its gain is automatic until it sets one."""

    frequency_hz: int | None = None
    rate_hz: int = 2_048_000
    gain_db: float = _USUAL_GAIN_DB
    is_manual: bool = False

    def after(self, code: int, value: int) -> "Settings":
        """Return the settings after a command. Commands for a crystal, direct sampling or a bias tee are ignored.

        Raises:
            ValueError: The command asks for a rate outside `RATES_HZ`.

        >>> Settings().after(1, 433_920_000).after(4, 2**32 - 10)
        Settings(frequency_hz=433920000, rate_hz=2048000, gain_db=-1.0, is_manual=True)
        """
        if code == _CENTER:
            return replace(self, frequency_hz=value)
        if code == _RATE:
            if not RATES_HZ[0] <= value <= RATES_HZ[1]:
                raise ValueError(f"asks for {value:,} S/s, and the rates are from {RATES_HZ[0]:,} to {RATES_HZ[1]:,}")
            return replace(self, rate_hz=value)
        if code == _GAIN_MODE:
            return replace(self, is_manual=bool(value))
        if code == _GAIN:
            tenths = value - 2**32 if value >= 2**31 else value  # two's complement
            return replace(self, gain_db=min(max(tenths / 10, -_MAX_GAIN_DB), _MAX_GAIN_DB), is_manual=True)
        if code == _GAIN_INDEX and value < _GAINS:
            return replace(self, gain_db=_TOP_GAIN_DB * value / (_GAINS - 1), is_manual=True)
        return self


class Converter:
    """Emulates a dongle's amplifier and ADC. The AGC holds the usual gain, and lowers it while a signal would clip."""

    def __init__(self) -> None:
        self._rng, self._automatic_db = np.random.default_rng(0), 0.0

    def noise(self, count: int) -> NDArray[Any]:
        """Return noise with a power of 1."""
        return self._rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(math.sqrt(1 / 2))

    def convert(self, samples: NDArray[Any], settings: Settings) -> bytes:
        """Return the bytes for samples whose noise has a power of 1."""
        usual = 10 ** (_NOISE_DBFS / 20)
        if settings.is_manual:
            return CU8.from_float(samples * (usual * 10 ** ((settings.gain_db - _USUAL_GAIN_DB) / 20))).tobytes()
        peak = usual * float(np.abs(samples.view(np.float32)).max(initial=1))
        before_db, recovered_db = self._automatic_db, _RECOVERY_DB_PER_S * len(samples) / settings.rate_hz
        self._automatic_db = min(before_db + recovered_db, 20 * math.log10(_PEAK / peak), 0)
        # The gain falls quickly, ahead of the peak, and rises evenly over the whole stretch.
        reached = _ATTACK_SAMPLES if self._automatic_db < before_db else len(samples)
        gains = np.interp(np.arange(len(samples)), [0, reached], 10 ** (np.array([before_db, self._automatic_db]) / 20))
        return CU8.from_float(samples * (usual * gains).astype(np.float32)).tobytes()
