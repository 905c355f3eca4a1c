"""Every kind of `[[receiver]]`. A new driver joins this union."""

from flows.rig.devices import (
    GnuRadioReceiver,
    PipeReceiver,
    PlutoReceiver,
    RtlSdrReceiver,
    RtlTcpReceiver,
    SoapyReceiver,
)
from flows.rig.receivers import FileReceiver, SimulatedReceiver

AnyReceiver = (
    SimulatedReceiver
    | FileReceiver
    | SoapyReceiver
    | PlutoReceiver
    | RtlSdrReceiver
    | RtlTcpReceiver
    | GnuRadioReceiver
    | PipeReceiver
)
