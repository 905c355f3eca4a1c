"""What can be proved when residue errors are bounded: ranges, tolerances, uniqueness and the bounded decoder."""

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
