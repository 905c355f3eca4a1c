"""The rates and tuning limits of an RTL-SDR, which are the same through every library and protocol."""

from radio.datatype import Datatype
from radio.devices.live import around, check_range
from radio.source import SourceError, Stream

CU8 = Datatype("|u1", is_complex=True, zero=127.5, full_scale=127.5)
OLD_TUNING_ERROR_HZ = 750.0  # librtlsdr 0.6 rounds the tuner's fraction coarsely; assumed when the version is unknown

_CRYSTAL_HZ = 28_800_000
RATES_HZ = (225_001, 300_000), (900_001, 3_200_000)
_CENTERS_HZ = 500e3, 2.2e9  # over all tuners; the usual R820T has 24 MHz to 1.766 GHz
_MIN_TUNING_ERROR_HZ = 200.0
_LOWEST_VCO_HZ = 1.77e9
R820T = 5  # in librtlsdr's list of tuners
_R820T_TOP_HZ = 1.766e9
_UPCONVERTER_PRODUCT = "Blog V4L"
# From r82xx_set_bandwidth: the IF at rates above 2.43 MS/s, and the lowest IF at any slower rate.
_WIDE_RATE_HZ, _WIDE_IF_HZ, _LOWEST_IF_HZ = 2.43e6, 3.57e6, 1.45e6


def true_rate_hz(request_hz: int) -> float:
    """Return K / (4·⌊K / 4r⌋), with K = 28.8 MHz · 2²²: the rate that the resampler runs when asked for r.

    >>> round(true_rate_hz(2_000_000), 6), true_rate_hz(2_400_000)
    (2000000.052982, 2400000.0)
    """
    scaled = _CRYSTAL_HZ << 22
    ratio = (scaled // request_hz) & ~3  # rounded down to a multiple of 4
    return scaled / ratio


def tuning_error_hz(center_hz: float) -> float:
    """Return one step of the R820T's synthesiser, 2·28.8 MHz / 2¹⁶ over its divider, and at least 200 Hz.

    >>> round(tuning_error_hz(915e6))
    439
    """
    divider = next((d for d in (2, 4, 8, 16, 32) if d * center_hz >= _LOWEST_VCO_HZ), 64)
    return max(2 * _CRYSTAL_HZ / 2**16 / divider, _MIN_TUNING_ERROR_HZ)


def check_r820t(stream: Stream, product: str = "") -> None:
    """Refuse a centre that this tuner cannot reach, since librtlsdr reports success with its synthesiser unlocked.

    The oscillator runs one IF above the centre, and is a VCO of 1.77 GHz or more divided by 64 at most.
    An RTL-SDR Blog V4L, which its USB `product` string shows, reaches lower by an upconverter.
    """
    if_hz = _WIDE_IF_HZ if int(stream.rate_hz) > _WIDE_RATE_HZ else _LOWEST_IF_HZ
    lowest_hz = _CENTERS_HZ[0] if product == _UPCONVERTER_PRODUCT else round(_LOWEST_VCO_HZ / 64 - if_hz, -4)
    check_range("center_hz", stream.center_hz, (lowest_hz, _R820T_TOP_HZ), "an R820T tuner at this rate")


def expect(name: str, rate_hz: float, center_hz: float, error_hz: float) -> Stream:
    """Return a dongle's stream. Its passband is one rate wide, since the chip's last filter cannot be opened.

    The true rate is less than 1 Hz above the request, so `int(stream.rate_hz)` is what to ask for.
    """
    request_hz, center_hz = round(rate_hz), float(round(center_hz))
    if not any(low <= request_hz <= high for low, high in RATES_HZ):
        legal = " or ".join(f"{low:,} to {high:,}" for low, high in RATES_HZ)
        raise SourceError(f"rate_hz is {rate_hz:,.10g}, but an RTL-SDR takes {legal}")
    check_range("center_hz", center_hz, _CENTERS_HZ, "an RTL-SDR")
    rate_hz = true_rate_hz(request_hz)
    return Stream(name, rate_hz, center_hz, CU8, around(center_hz, rate_hz), error_hz)
