import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from radio import Datatype

NAMES = [
    f"{domain}{kind}" for domain in "cr" for kind in ("u8", "i8", "i16_le", "u16_be", "i32_be", "f32_le", "f64_be")
]


@pytest.mark.parametrize("name", NAMES)
def test_samples_survive_storage_to_within_half_a_step(name, rng):
    datatype = Datatype.named(name)
    values = rng.uniform(-0.9, 0.9, 200).view(complex) if datatype.is_complex else rng.uniform(-0.9, 0.9, 100)
    back = datatype.to_float(datatype.view(datatype.from_float(values).tobytes()))
    step = 0 if "f" in name else 1 / datatype.full_scale
    assert datatype.name == name
    assert_allclose(back, values, atol=0.71 * step + 2e-7)


def test_an_integer_type_clips_at_full_scale():
    assert_array_equal(
        Datatype.named("s8").from_float(np.array([-3.0, -1.0, 0.5, 1.0, 3.0])), [-128, -128, 64, 127, 127]
    )


@given(st.text(max_size=10))
def test_any_name_is_a_type_or_a_clear_refusal(name):
    try:
        outcome = Datatype.named(name).name
    except ValueError as error:
        outcome = str(error)
    assert outcome[0] in "cr" or "is not a sample type" in outcome
