"""Samples in: a simulator, recordings and devices, behind one `Source` protocol."""

from radio.branches import KeepOneIn
from radio.datatype import Datatype
from radio.files import Recording, open_recordings
from radio.simulator.receiver import FrontEnd, Simulator
from radio.simulator.transmitter import Transmitter
from radio.source import Block, Source, SourceError, Stream

__all__ = [
    "Block",
    "Datatype",
    "FrontEnd",
    "KeepOneIn",
    "Recording",
    "Simulator",
    "Source",
    "SourceError",
    "Stream",
    "Transmitter",
    "open_recordings",
]
