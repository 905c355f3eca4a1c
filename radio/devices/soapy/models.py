"""Facts about each SoapySDR module and its radios, taken from their source code because no module reports them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from radio.datatype import Datatype

Range = tuple[float, float]

# The binding cannot ask a module for its integers' full scale. So radios that are not known to have 8 bits are read
# as floats, whose full scale is 1, and stored in 16 bits, in which clipping shows.
CS8, CS16 = Datatype.named("cs8"), Datatype.named("cs16")
HACKRF_RATES_HZ = 2e6, 20e6
BLADERF_RATES_HZ = 80e3, 40e6  # of the x40 and x115; the same module drives faster boards


@dataclass(frozen=True)
class Model:
    """The radios of one module. By default we assume a digital filter that follows the rate, so that nothing aliases.

    Attributes:
        filters_mhz: The analogue filter's widths, if that is the only filter before the samples.
        boards: The hardware keys of the boards that have only the analogue filter; empty if all do.
        forced_share: On the other boards the firmware holds the filter at this share of the rate, whatever is asked.
        opens: The filter is opened fully unless the rig says otherwise.
        bypasses: Asking for more than the widest step takes the filter out, which the read-back does not show.
        low_if_up_to_hz: At rates up to this the radio decimates, and works only with a filter no wider than this.
        listed_up_to_hz: Up to this rate, the radio runs only the rates that it lists, and accepts others without an
            error.
        reduction_stage: For a radio whose gain stages are attenuations, the stage to set. It gets its maximum less the
            overall gain.
        stream_args: Passed to `setupStream`, to size the module's buffers.
        package: The Debian package with the module, or empty if there is none.
        counts_samples: The time of a read comes from the radio's own count, and may be the only sign of a gap.
    """

    name: str = "this radio"
    datatype: Datatype = CS16
    rates_hz: Range = 0, math.inf
    centers_hz: Range = -math.inf, math.inf
    tuning_error_hz: float = 0.0
    filters_mhz: tuple[float, ...] = ()
    boards: tuple[str, ...] = ()
    forced_share: float = 0.0
    opens: bool = False
    bypasses: bool = False
    low_if_up_to_hz: float = 0.0
    listed_up_to_hz: float = 0.0
    reduction_stage: str = ""
    stream_args: tuple[tuple[str, str], ...] = ()
    package: str = "soapysdr-module-{driver}"
    counts_samples: bool = False

    @property
    def filters_hz(self) -> list[Range]:
        """The filter's steps, as ranges of one width each."""
        return [(round(1e6 * mhz),) * 2 for mhz in self.filters_mhz]

    def aliases(self, board: str, rate_hz: float) -> bool:
        """Return whether all that passes the analogue filter reaches the samples."""
        return bool(self.filters_mhz) and board in (self.boards or (board,)) and rate_hz > self.low_if_up_to_hz


MODELS = {
    # From libhackrf's hackrf.c. A library older than the HackRF Pro calls that board "unknown", so the boards that
    # alias are listed by name. The Pro's share is from auto_bandwidth in the firmware's radio.c.
    "hackrf": Model(
        "a HackRF",
        CS8,
        HACKRF_RATES_HZ,
        centers_hz=(1e6, 7.25e9),
        tuning_error_hz=30.0,
        filters_mhz=(1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28),
        boards=("HackRF One", "Jawbreaker", "rad1o"),
        forced_share=0.75,
        opens=True,
    ),
    # SoapyBladeRF's bladeRF_Settings.cpp. "bladerf1" is the x40 and x115, as is "bladeRF" before libbladeRF 2.
    # The centre reads back to the nearest hertz.
    "bladerf": Model(
        "a bladeRF",
        tuning_error_hz=0.5,
        filters_mhz=(1.5, 1.75, 2.5, 2.75, 3, 3.84, 5, 5.5, 6, 7, 8.75, 10, 12, 14, 20, 28),
        boards=("bladerf1", "bladeRF"),
        bypasses=True,
        stream_args=(("buffers", "512"), ("buflen", "8192")),  # the default, 32 buffers of 4,096, overflows in 18 ms
        counts_samples=True,
    ),
    # SoapySDRPlay3's Settings.cpp, which decimates at 2 MS/s or less, and mostly from a low IF.
    "sdrplay": Model(
        "an SDRplay",
        filters_mhz=(0.2, 0.3, 0.6, 1.536, 5, 6, 7, 8),
        low_if_up_to_hz=2e6,
        listed_up_to_hz=2e6,
        reduction_stage="IFGR",
        package="",
    ),
    # SoapyAirspy's Settings.cpp and Streaming.cpp, which ignore the errors of libairspy. The firmware's r820t.c has
    # a 16-bit fraction, so the tuner's steps are up to 381 Hz.
    "airspy": Model("an Airspy", centers_hz=(24e6, 1.8e9), tuning_error_hz=191.0, listed_up_to_hz=math.inf),
    # SoapyLMS7's Streaming.cpp, which never returns an overflow.
    "lime": Model("a LimeSDR", counts_samples=True, package="soapysdr-module-lms7"),
    "rtlsdr": Model("an RTL-SDR", CS8),
}


def filter_holding(width_hz: float, filters_hz: Sequence[Range]) -> float:
    """Return the narrowest available filter width that is at least `width_hz`, or else the widest.

    >>> filter_holding(3, [(1, 2), (5, 5), (8, 8)]), filter_holding(9, [(1, 2), (5, 5), (8, 8)])
    (5, 8)
    """
    widest_hz = max(high for _, high in filters_hz)
    return min((max(low, width_hz) for low, high in filters_hz if high >= width_hz), default=widest_hz)


def filter_within(width_hz: float, filters_hz: Sequence[Range]) -> float:
    """Return the widest available filter width that is at most `width_hz`, or else the narrowest.

    >>> filter_within(3, [(1, 2), (5, 5)]), filter_within(1.5, [(1, 2), (5, 5)])
    (2, 1.5)
    """
    narrowest_hz = min(low for low, _ in filters_hz)
    return max((min(high, width_hz) for low, high in filters_hz if low <= width_hz), default=narrowest_hz)
