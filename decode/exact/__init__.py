"""What can be proved when residue errors are bounded: the robust Chinese Remainder Theorem (CRT).

rational    rates as exact fractions, their least common multiple, and the plain CRT
ticks       a rig in integers, so that every comparison is exact
search/     the exact searches that the other modules use
twins       finds the lowest pair of frequencies that a rig confuses
guarantees  the dynamic range and the error tolerance that follow from that pair
uniqueness  whether noiseless residue sets determine their tones
bounded     the decoder for a bounded count of tones with bounded errors
lone        one tone from one reading in each channel
"""

from decode.exact.bounded import BoundedAnswer, BoundedTone, decode_bounded
from decode.exact.guarantees import dynamic_range_hz, error_tolerance_hz, resolvable_band_hz
from decode.exact.rational import crt, lcm_hz
from decode.exact.uniqueness import has_unique_residues

__all__ = [
    "BoundedAnswer",
    "BoundedTone",
    "crt",
    "decode_bounded",
    "dynamic_range_hz",
    "error_tolerance_hz",
    "has_unique_residues",
    "lcm_hz",
    "resolvable_band_hz",
]
