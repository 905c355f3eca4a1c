import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.commands.residue_lines import answer_lines
from flows.errors import BadInputError
from tests.command import TIMEOUT_S, refusal, running
from tests.decode.planting import RATES_HZ

BOUNDED = {
    "rates_hz": [300, 400, 500],
    "band_hz": [0, 5900],
    "residues_hz": [[131], [311], [321]],
    "max_error_hz": 25,
    "count": 1,
}


def answers(*problems, encoding="utf-8", newline="\n"):
    text = newline.join(problem if isinstance(problem, str) else json.dumps(problem) for problem in problems)
    return list(answer_lines(io.BytesIO(text.encode(encoding)), "input"))


def summary(answer):
    return [(round(tone["frequency_hz"], -1), tone["status"]) for tone in answer["tones"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_input_reads_the_same_however_it_was_saved(encoding, newline):
    with_units = BOUNDED | {"rates_hz": ["0.3 kHz", 400, "500"], "band_hz": "0:5.9k", "count": 1.0, "id": "µ"}
    first, second = answers("", BOUNDED, "  ", with_units, "", encoding=encoding, newline=newline)
    assert summary(first) == summary(second) == [(4320, "proven")]
    assert (first["line"], second["line"], second["id"]) == (2, 4, "µ")


def test_bounds_say_when_nothing_fits_and_prove_nothing_beyond_the_range():
    misfit, too_wide = answers(
        BOUNDED | {"residues_hz": [[0], [50], [0]], "max_error_hz": 5}, BOUNDED | {"band_hz": [0, 12_000]}
    )
    assert (misfit["within_bounds"], misfit["tones"]) == (False, [])
    (tone,) = too_wide["tones"]
    assert (tone["status"], sorted([tone["frequency_hz"], *tone["alternatives_hz"]])) == (
        "ambiguous",
        pytest.approx([4321, 10_321]),
    )


@pytest.mark.parametrize("signs", [[1], [1, -1]], ids=["one image", "both images"])
def test_real_residues_with_gaussian_errors(rng, signs):
    tones_hz = np.sort(rng.integers(1, 20_000, 30)) * 1e4
    residues_hz = [
        ((np.outer(signs, tones_hz).ravel() + rng.normal(0, 1, 30 * len(signs))) % rate_hz).tolist()
        for rate_hz in RATES_HZ[:4]
    ]
    (answer,) = answers(
        {"rates_hz": RATES_HZ[:4], "band_hz": [0, 2e8], "residues_hz": residues_hz, "sigma_hz": 1, "real": True}
    )
    assert summary(answer) == [(frequency_hz, "likely") for frequency_hz in tones_hz]
    assert answer["unexplained_peaks"] == 0
    assert list(answer["tones"][0]) == ["frequency_hz", "sigma_hz", "status", "alternatives_hz"]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("{", "line 2: not JSON"),
        ("[1]", "line 2: expected object"),
        (BOUNDED | {"rate_hz": 1}, "did you mean 'rates_hz'"),
        (BOUNDED | {"sigma_hz": 1}, "either sigma_hz"),
        (BOUNDED | {"count": None}, "either sigma_hz"),
        (BOUNDED | {"residues_hz": [[1]]}, "1 entries for 3 rates"),
        (BOUNDED | {"residues_hz": [[1], [float("nan")], [1]]}, "not a finite number"),
        (BOUNDED | {"count": 1.5}, "count: expected int"),
        (BOUNDED | {"id": "\ud800"}, "not valid UTF-8"),
        (BOUNDED | {"band_hz": [5, 5]}, "is empty"),
    ],
)
def test_a_bad_line_is_refused_by_its_number(problem, words):
    with pytest.raises(BadInputError, match=words):
        answers(BOUNDED, problem)


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.floats(1e-3, 1e9), st.lists(st.floats(-1e9, 1e9), max_size=4)), min_size=1, max_size=4),
    st.floats(-1e9, 1e9),
    st.floats(1, 1e3),
    st.floats(1e-9, 1e9),
    st.booleans(),
)
def test_any_sound_problem_gets_an_answer_within_its_band(channels, low_hz, folds, sigma_hz, real):
    rates_hz, residues_hz = map(list, zip(*channels, strict=True))
    band_hz = [low_hz, low_hz + folds * min(rates_hz)]
    (answer,) = answers(
        {"rates_hz": rates_hz, "band_hz": band_hz, "residues_hz": residues_hz, "sigma_hz": sigma_hz, "real": real}
    )
    assert all(
        band_hz[0] - 4 * sigma_hz <= tone["frequency_hz"] <= band_hz[1] + 4 * sigma_hz for tone in answer["tones"]
    )


def test_each_answer_comes_before_the_next_line_is_sent():
    with running("decode", "-", stdin=-1) as process:
        for _ in range(2):
            print(json.dumps(BOUNDED), file=process.stdin, flush=True)
            assert summary(json.loads(process.stdout.readline())) == [(4320, "proven")]
        process.stdin.close()
        assert process.wait(TIMEOUT_S) == 0


def test_a_missing_file_is_refused():
    assert "cannot read absent.jsonl" in refusal("decode", "absent.jsonl")


def test_a_count_with_sigma_makes_exact_residues_likely_and_says_if_it_does_not_fit():
    problem = {"rates_hz": [24, 32], "band_hz": [-48, 48], "residues_hz": [[37 % 24], [37 % 32]], "sigma_hz": 0.2}
    two = problem | {"residues_hz": [[13, 2], [5, 10]], "count": 1}
    unknown, known, too_many = answers(problem, problem | {"count": 1}, two)
    assert [(tone["frequency_hz"], tone["status"]) for tone in known["tones"]] == [(37, "likely")]
    assert (unknown["tones"][0]["status"], known["within_bounds"]) == ("ambiguous", True)
    assert too_many["within_bounds"] is False
