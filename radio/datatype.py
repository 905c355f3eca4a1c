"""How samples are stored, and their conversion to and from full-scale floats."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_NAME = re.compile(r"(?P<domain>[cr]?)(?P<kind>[fisu])(?P<bits>8|16|32|64)(?:_(?P<order>le|be))?")


@dataclass(frozen=True)
class Datatype:
    """A sample format: value = (stored - zero) / full_scale, for I and Q alike.

    Attributes:
        component: The NumPy type of one stored number, such as "<i2".
        is_complex: Whether a sample is an I, Q pair.
        zero: The stored number that means no signal.
        full_scale: The distance from `zero` that means 0 dBFS.
    """

    component: str
    is_complex: bool
    zero: float = 0.0
    full_scale: float = 1.0

    @classmethod
    def named(cls, name: str) -> Self:
        """Look up a type by its short name (cu8, cs16, cf32, s16, f32) or its SigMF name (ci16_le, rf32_be).

        >>> Datatype.named("cs16") == Datatype.named("ci16_le")
        True
        """
        match = _NAME.fullmatch(name.strip().lower())
        if not match or int(match["bits"]) not in ((32, 64) if match["kind"] == "f" else (8, 16, 32)):
            raise ValueError(f"{name!r} is not a sample type; use cu8, cs8, cs16 or cf32 for I/Q, s16 or f32 for real")
        kind, bits = match["kind"].replace("s", "i"), int(match["bits"])
        component = np.dtype(f"{'>' if match['order'] == 'be' else '<'}{kind}{bits // 8}").str
        full_scale = 1.0 if kind == "f" else 2.0 ** (bits - 1)
        return cls(component, match["domain"] == "c", full_scale if kind == "u" else 0.0, full_scale)

    @property
    def name(self) -> str:
        """The SigMF name."""
        dtype = np.dtype(self.component)
        order = {"<": "_le", ">": "_be", "|": ""}[dtype.str[0]]
        return f"{'c' if self.is_complex else 'r'}{dtype.kind}{8 * dtype.itemsize}{order}"

    @property
    def step(self) -> float:
        """The quantisation step, with full scale at 1. It is 0 for floats."""
        return 0.0 if np.dtype(self.component).kind == "f" else 1 / self.full_scale

    @property
    def sample_bytes(self) -> int:
        """The size of one sample, I and Q together."""
        return np.dtype(self.component).itemsize * (2 if self.is_complex else 1)

    def view(self, data: bytes | bytearray | memoryview) -> NDArray[Any]:
        """Return the bytes of whole samples as an array of the stored type, without copying them."""
        components = np.frombuffer(data, self.component)
        return components.reshape(-1, 2) if self.is_complex else components

    def to_float(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Convert stored samples to complex64 or float32, with full scale at 1."""
        with np.errstate(over="ignore", invalid="ignore"):  # a damaged float file may hold anything
            values = np.ascontiguousarray(stored, np.float32)
            if self.zero:
                values = values - np.float32(self.zero)
            if self.full_scale != 1:
                values = values * np.float32(1 / self.full_scale)
        return values.view(np.complex64)[:, 0] if self.is_complex else values

    def from_float(self, values: NDArray[Any]) -> NDArray[Any]:
        """Store samples as an ADC would: an integer type rounds them, and clips at full scale."""
        if self.is_complex:
            values = np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(-1, 2)
        dtype = np.dtype(self.component)
        if dtype.kind == "f":
            return np.asarray(values, dtype)
        if dtype.itemsize > 2:
            values = values.astype(float)  # float32 cannot hold the top 32-bit code
        codes = np.rint(values * self.full_scale + self.zero)
        clipped = np.clip(codes, np.ceil(self.zero - self.full_scale), np.ceil(self.zero + self.full_scale) - 1)
        return np.asarray(clipped, dtype)
