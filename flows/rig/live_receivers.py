"""The kinds of `[[receiver]]` that stand for a radio or a flowgraph. docs/hardware.md explains their keys."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from flows.rig.receivers import Name, Positive, Receiver, ReceiverContext, TunableReceiver
from radio.datatype import Datatype
from radio.devices.gnuradio import GnuRadio, Sink
from radio.devices.live import LiveSource
from radio.devices.pluto import Pluto, load_adi
from radio.devices.rtl.rtl_tcp import RtlTcp
from radio.devices.rtl.rtlsdr import RtlSdr, load_rtlsdr
from radio.devices.soapy import Soapy, SoapySettings
from radio.devices.soapy.binding import load_soapy
from radio.devices.tunable import TunableRadio
from radio.source import Source, SourceError, Stream

Gain = Annotated[float, Meta(ge=-30, le=120)]
DEFAULT_GAIN_DB = 30.0


class DeviceReceiver(Receiver, kw_only=True, frozen=True):
    """A receiver with one live source."""

    def sources(self, name: str, receiver_context: ReceiverContext) -> Sequence[Source]:
        try:
            return [self.source(name, receiver_context)]
        except SourceError as error:
            raise SourceError(f"receiver {name}: {error}") from None

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        """Make the source, without opening the device."""
        raise NotImplementedError


def _tuned(receiver: TunableReceiver, radio: TunableRadio, name: str, receiver_context: ReceiverContext) -> Source:
    """Return the source for a radio: a stepping one if the receiver lists rates, or else a continuous one."""
    streams = [radio.expect(*tuning) for tuning in receiver.tunings(name)]
    return (
        receiver.stepping(radio, streams, receiver_context)
        if receiver.rates_hz
        else LiveSource(streams[0], radio.chunks)
    )


class SoapyReceiver(TunableReceiver, DeviceReceiver, tag="soapy", kw_only=True, frozen=True):
    """A radio with a SoapySDR module, such as a HackRF."""

    args: str
    gain_db: Gain | dict[str, Gain] = DEFAULT_GAIN_DB
    channel: Annotated[int, Meta(ge=0)] = 0
    antenna: Name | None = None
    bandwidth_hz: Positive | None = None

    def check_library(self) -> None:
        load_soapy()

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        settings = SoapySettings(
            self.args, self.gain_db, self.channel, self.antenna, self.bandwidth_hz, self.passband_hz
        )
        return _tuned(self, Soapy(settings), name, receiver_context)


class PlutoReceiver(TunableReceiver, DeviceReceiver, tag="pluto", kw_only=True, frozen=True):
    """An ADALM-Pluto, or the first receiver of another AD936x board."""

    uri: str
    serial: Name | None = None
    gain_db: Annotated[float, Meta(ge=-10, le=73)] = DEFAULT_GAIN_DB

    def check_library(self) -> None:
        load_adi()

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        return _tuned(self, Pluto(self.uri, self.serial, self.gain_db), name, receiver_context)


class RtlSdrReceiver(DeviceReceiver, tag="rtlsdr", kw_only=True, frozen=True):
    """An RTL-SDR on USB."""

    rate_hz: Positive
    center_hz: float
    serial: Name | None = None
    gain_db: Gain = DEFAULT_GAIN_DB

    def check_library(self) -> None:
        load_rtlsdr()

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        radio = RtlSdr(self.serial, self.gain_db)
        return LiveSource(radio.expect(name, self.rate_hz, self.center_hz), radio.chunks)


class RtlTcpReceiver(DeviceReceiver, tag="rtl_tcp", kw_only=True, frozen=True):
    """An RTL-SDR behind an rtl_tcp server."""

    host: Name
    port: Annotated[int, Meta(ge=1, le=65535)] = 1234
    rate_hz: Positive
    center_hz: float
    gain_db: Gain = DEFAULT_GAIN_DB

    @property
    def origin(self) -> str:
        return f"rtl_tcp at {self.host}:{self.port}"

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        radio = RtlTcp(self.host, self.port, self.gain_db)
        return LiveSource(radio.expect(name, self.rate_hz, self.center_hz), radio.chunks)


class GnuRadioReceiver(DeviceReceiver, tag="gnuradio", kw_only=True, frozen=True):
    """A ZeroMQ sink in a GNU Radio flowgraph. Without a passband, it is taken to see the whole band."""

    rate_hz: Positive
    center_hz: float = 0.0
    endpoint: str
    sink: Sink = "pub"
    tags: bool = False
    key: str = ""
    datatype: str = "cf32"

    @property
    def origin(self) -> str:
        return f"a flowgraph's {self.sink.upper()} sink at {self.endpoint}"

    def source(self, name: str, receiver_context: ReceiverContext) -> Source:
        stream = Stream(name, self.rate_hz, self.center_hz, Datatype.named(self.datatype), self.passband_hz)
        return LiveSource(stream, GnuRadio(self.endpoint, self.sink, self.tags, self.key).chunks)
