"""Residues to frequencies: the guarantees, the bounded and statistical decoders, clocks, tracks and planning."""

from decode.channel import Channel
from decode.exact import (
    BoundedAnswer,
    BoundedTone,
    crt,
    decode_bounded,
    dynamic_range_hz,
    error_tolerance_hz,
    has_unique_residues,
    lcm_hz,
    resolvable_band_hz,
)
from decode.planning import choose_rates, guaranteed_rates, stagger_centers
from decode.residues import Answer, ResidueSet, Tone
from decode.statistical.estimates import decode_likely
from decode.stream.decoder import Decoder
from decode.stream.proof import Bounds

__all__ = [
    "Answer",
    "BoundedAnswer",
    "BoundedTone",
    "Bounds",
    "Channel",
    "Decoder",
    "ResidueSet",
    "Tone",
    "choose_rates",
    "crt",
    "decode_bounded",
    "decode_likely",
    "dynamic_range_hz",
    "error_tolerance_hz",
    "guaranteed_rates",
    "has_unique_residues",
    "lcm_hz",
    "resolvable_band_hz",
    "stagger_centers",
]
