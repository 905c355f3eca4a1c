"""Residues to frequencies: resolving the Nyquist zone of each signal from its aliases in sub-Nyquist receivers.

channel, residues  the model of a receiver, and what the decoders take in and give out
exact/             the robust Chinese Remainder Theorem: guarantees, and the decoder for bounded errors
statistical/       the decoder for one frame with missed and false peaks, by probabilistic data association
stream/            that decoder over a stream of frames, with clock calibration and tracking
receiver/          the calibration and the distortion model that tones and bursts share
bursts/            detecting, resolving and describing transmissions in the receivers' spectrograms
coherent/          the same by cross-correlation, for full bands and wide signals
reports/           summaries of finished bursts
unwrapping/        one remainder problem for each element of an array
planning/          choosing rates and centres, and predicting what a rig can do
"""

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
