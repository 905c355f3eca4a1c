"""Checks that the decoder's tests notice the loss of each term of its model.

    python -m tests.decode.ablation [NAME...]

Each term in turn is replaced by one that says nothing, and the tests are run until one fails. The exit status is 1 if
they all pass without some term. It takes a few minutes, so it is no part of `make test`.
"""

import importlib
import os
import re
import subprocess
import sys

import numpy as np

from decode.bursts.describe.artefacts import Verdict
from decode.statistical.model.scatter import agreement

MODEL, SERIES = "decode.statistical.model.", "decode.statistical.series."
RESOLVE, DESCRIBE = "decode.bursts.resolve.", "decode.bursts.describe."
COHERENT = "decode.coherent."
TONE_TESTS = ["tests/decode/statistical", "tests/decode/stream"]
BURST_TESTS = [f"tests/decode/bursts/test_{name}.py" for name in ("resolve", "describe", "air", "benchmark")]
BURST_TESTS += ["tests/decode/coherent", "tests/decode/statistical/test_series.py"]
NO_PEAKS = np.zeros(0, np.intp)


def unmarked(spectra, *_):
    return np.zeros(spectra.evidence.size + 1, bool)


def never(*_):
    return False


def without_scatter(candidates, variance, grid_hz):
    return agreement(candidates, variance, 0 * grid_hz)


NEUTRAL = {
    "decode.statistical.association.LIKELY_ODDS": 5.0,
    "decode.statistical.association.HANDICAP": 1.0,
    MODEL + "scatter.agreement": without_scatter,
    MODEL + "mixtures.urn_weights": lambda before, share, _: (before / before.sum())[:, None] + 0 * share,
    MODEL + "levels.level_agreement": lambda _, candidates, *__: np.zeros((4, *candidates.peak.shape)),
    MODEL + "levels.gains_db": lambda _, __, ___, before_db: before_db,
    MODEL + "levels.width_agreement": lambda *_: 0.0,
    MODEL + "misses.too_weak": lambda margin_db, spreads_db: np.zeros((len(spreads_db), len(margin_db))),
    MODEL + "misses.hidden": lambda _, __, missed, ___: np.zeros(missed.shape),
    MODEL + "misses.log_shares": lambda _, candidates: -14.0 * candidates.hit,
    MODEL + "misses.leak": lambda hit, passed: -100.0 * (hit & ~passed),
    MODEL + "misses.prior_absence": lambda evidence: np.full(len(evidence.channels), 0.02),
    MODEL + "misses.absence_rate": lambda before, *_: before,
    MODEL + "densities.strays": lambda evidence, _, noise, is_unaliased: noise + np.where(is_unaliased, 1e-6, 0.1),
    MODEL + "densities.tones": lambda _, wide, __: np.ones(len(wide)),
    MODEL + "densities.others_at_its_level": lambda _, group, weight: np.bincount(group, weight, 1)[group] - weight,
    MODEL + "densities.noise_peaks": np.zeros_like,
    MODEL + "densities.skirt_peaks": lambda *_: 0.0,
    MODEL + "densities.bunching": lambda frequency_hz, *_: np.ones(len(frequency_hz)),
    MODEL + "densities.unaliased": lambda _, alone, __: np.zeros(len(alone), bool),
    MODEL + "rasters.unlisted": lambda evidence, *_: np.zeros(evidence.size + 1),
    MODEL + "rasters.crowding": lambda evidence, _: np.ones(evidence.size + 1),
    MODEL + "rasters.shared_crowding": lambda _, candidates, of_peaks: (
        np.ones(len(candidates)),
        np.ones_like(of_peaks),
    ),
    MODEL + "foreign.count_unassociated": lambda _, candidates, __: np.zeros(candidates.peak.shape),
    MODEL + "foreign.accident_odds": lambda tones, *_: np.full(len(tones), -100.0),
    MODEL + "foreign.count_out_of_band": lambda *_: 0.0,
    MODEL + "foreign.twin_odds": lambda _, tones, *__: np.full(len(tones), -100.0),
    MODEL + "foreign.fits_better_outside": lambda _, tones, *__: np.zeros(len(tones), bool),
    MODEL + "foreign.overtones": lambda _, tones: np.zeros(len(tones), bool),
    MODEL + "foreign.count_equally_strong": lambda _, tones, __: np.zeros(len(tones)),
    SERIES + "comb.stands_out": lambda order, *_: np.zeros(len(order), bool),
    MODEL + "foreign.under_unassociated": lambda _, candidates, __: np.zeros(candidates.peak.shape, bool),
    MODEL + "spurs.mirrors": lambda _: (NO_PEAKS, NO_PEAKS),
    MODEL + "spurs.harmonics": unmarked,
    MODEL + "spurs.true_harmonics": lambda *_: NO_PEAKS,
    MODEL + "spurs.distortion": lambda _: NO_PEAKS,
    MODEL + "spurs.most_coefficient": lambda seen, *_: np.full(len(seen), np.inf),
    MODEL + "spurs.under_clipping": unmarked,
    MODEL + "spurs.picked_up": unmarked,
    SERIES + "detection.find_combs": lambda *_: [],
    SERIES + "overtones.with_overtones_doubted": lambda tones, *_: tones,
    SERIES + "spread.spread_comb": lambda *_: None,
    SERIES + "prior.twin_weights": lambda _, candidates, *__: np.zeros(len(candidates)),
    "decode.stream.unaliased.with_unaliased": lambda lines, _, joint, __: (lines, unmarked(joint)),
    "decode.statistical.priors._OUT_OF_BAND_SEEN": 0.0,
    "decode.statistical.priors._MEMORY_TONES": 1e-9,
    "decode.stream.diagnosis.causes.doubted": lambda association, *_: association,
    "decode.stream.clocks.vote._FALSE_LOCK_CHANCE": 1.0,
    "decode.stream.signals._join_combs": lambda tones, _: tones,
    RESOLVE + "correlation.miss_chance": lambda *_: 0.005,
    RESOLVE + "correlation.enough_power": lambda excess, *_: np.ones(len(excess)),
    RESOLVE + "correlation.gap_agreement": lambda gap_db, _: np.zeros(len(gap_db)),
    RESOLVE + "correlation.shape_agreement": lambda *_: 0.0,
    RESOLVE + "correlation.fine_agreement": lambda _, __, enough: np.zeros(len(enough)),
    RESOLVE + "correlation.chance_elsewhere": lambda *_: 1.0,
    RESOLVE + "likelihood.fold_prior": lambda frequency_hz, *_: np.full(len(frequency_hz), 1 / len(frequency_hz)),
    RESOLVE + "likelihood.reach_bins": lambda _, __, frequency_hz, ___: np.full(len(frequency_hz), 0.5),
    RESOLVE + "likelihood.noise_weight": lambda *_, **__: 0.0,
    RESOLVE + "likelihood.may_be_noise": never,
    RESOLVE + "likelihood.spur_weight": lambda *_, **__: 0.0,
    RESOLVE + "likelihood.blend_weight": lambda _: 0.0,
    RESOLVE + "likelihood.ghost_chance": lambda _: 0.0,
    DESCRIBE + "region.between_valleys": lambda spectrum, *_: (0, len(spectrum)),
    DESCRIBE + "region.symmetric_share": lambda spectrum, *_: np.ones_like(spectrum),
    DESCRIBE + "region._pedestal": lambda *_: 0.0,
    DESCRIBE + "carriers.take_carriers": lambda *_: [],
    "decode.bursts.cancellation.is_under_clipping": never,
    "decode.bursts.cancellation._MAX_DEFERRING": 0,
    DESCRIBE + "carriers.overtones_of": lambda _: (np.zeros(0), np.zeros(0)),
    DESCRIBE + "carriers.is_modulation": never,
    DESCRIBE + "carriers.boundaries_between": lambda *_: [],
    DESCRIBE + "carriers.refined_by_tones": lambda piece, _: piece,
    DESCRIBE + "grouping.are_together": never,
    DESCRIBE + "grouping.take_turns": never,
    DESCRIBE + "relations.keying_of": lambda *_: None,
    DESCRIBE + "relations.stands_out_of": never,
    DESCRIBE + "relations.is_brief": never,
    DESCRIBE + "grouping.is_excursion": never,
    DESCRIBE + "grouping.shares_band": never,
    DESCRIBE + "grouping.are_distinct_lines": never,
    DESCRIBE + "artefacts.possible_sources": lambda *_: [],
    DESCRIBE + "artefacts.classify_product": lambda *_, **__: Verdict.ARTEFACT,
    DESCRIBE + "artefacts.folds_onto": never,
    DESCRIBE + "artefacts.is_in_skirt": never,
    DESCRIBE + "artefacts.classify_skirt": lambda *_: Verdict.ARTEFACT,
    DESCRIBE + "artefacts.may_be_spur": never,
    COHERENT + "evidence.log_coherence": lambda _, __, frequency_hz: 0 * frequency_hz,
    COHERENT + "spectrum.shared_floor": lambda *_: 0.0,
    COHERENT + "signals.self_similarity.holds_only_lines": never,
    COHERENT + "signals.self_similarity.is_impulse": never,
    COHERENT + "signals.self_similarity.is_fast_sweep": never,
    COHERENT + "signals.doubts.with_doubts": lambda signals, *_: signals,
    COHERENT + "signals.doubts.lies_under": never,
    COHERENT + "powers.verification.is_refuted": never,
    COHERENT + "powers.verification.is_flicker": never,
    COHERENT + "signals.detection._may_be_clipping": never,
}


def pytest_configure():
    """As a plugin, replace the term that the environment names, wherever it has been imported."""
    module, _, name = os.environ["WITHOUT"].rpartition(".")
    importlib.import_module("decode.bursts.unfolder")
    importlib.import_module("decode.stream.decoder")
    original = getattr(sys.modules[module], name)
    for holder in [holder for key, holder in sys.modules.items() if key.startswith("decode.")]:
        if getattr(holder, name, None) is original:
            setattr(holder, name, NEUTRAL[os.environ["WITHOUT"]])


def first_failure(term):
    """Return the test whose assertion fails without a term, or None."""
    tests = BURST_TESTS if term.startswith(("decode.bursts.", COHERENT)) else TONE_TESTS
    command = [sys.executable, "-m", "pytest", "-p", "tests.decode.ablation", "-qx", "--tb=line", *tests]
    command += ["-W", "ignore::RuntimeWarning"]  # a model with a term missing may well take the logarithm of 0
    output = subprocess.run(
        command, env=os.environ | {"WITHOUT": term, "COLUMNS": "300"}, capture_output=True, text=True
    ).stdout
    failed = [line.removeprefix("FAILED ") for line in output.splitlines() if line.startswith("FAILED")]
    # A test that unpacks its one burst asserts their count. Any other error is the stand-in's own.
    return next((line.partition(" - ")[0] for line in failed if re.search("(?i)assert|values to unpack", line)), None)


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "pytest", "-qx", *TONE_TESTS, *BURST_TESTS], check=True)
    unnoticed = 0
    for term in NEUTRAL:
        if not sys.argv[1:] or term.rpartition(".")[2] in sys.argv[1:]:
            test = first_failure(term)
            unnoticed += test is None
            print(f"{term.rpartition('.')[2]:24}{test or 'NOT NOTICED'}", flush=True)
    sys.exit(bool(unnoticed))
