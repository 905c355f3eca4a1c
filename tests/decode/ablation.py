"""Checks that the decoder's tests notice the loss of each term of its model.

    python -m tests.decode.ablation [NAME...]

Each term in turn is replaced by one that says nothing, and the tests are run until one fails. The exit status is 1 if
they all pass without some term. It takes a few minutes, so it is no part of `make test`.
"""

import os
import subprocess
import sys

import numpy as np

from decode.statistical.model.scatter import agreement

MODEL = "decode.statistical.model."
TESTS = ["tests/decode/statistical", "tests/decode/stream"]
NO_PEAKS = np.zeros(0, np.intp)


def unmarked(spectra, *_):
    return np.zeros(spectra.evidence.size + 1, bool)


def without_scatter(candidates, variance, rungs_hz):
    return agreement(candidates, variance, 0 * rungs_hz)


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
    MODEL + "misses.deafness": lambda evidence: np.full(len(evidence.channels), 0.02),
    MODEL + "misses.absence_rate": lambda before, *_: before,
    MODEL + "densities.strays": lambda evidence, _, unfolded: np.where(unfolded, 1e-6, 0.1),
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
    MODEL + "foreign.misfits": lambda _, candidates, __: np.zeros(candidates.peak.shape),
    MODEL + "foreign.accident_odds": lambda tones, *_: np.full(len(tones), -100.0),
    MODEL + "foreign.outsiders": lambda *_: 0.0,
    MODEL + "foreign.twin_odds": lambda _, tones, *__: np.full(len(tones), -100.0),
    MODEL + "foreign.outdone": lambda _, tones, *__: np.zeros(len(tones), bool),
    MODEL + "foreign.overtones": lambda _, tones: np.zeros(len(tones), bool),
    MODEL + "foreign.eclipsed": lambda _, candidates, __: np.zeros(candidates.peak.shape, bool),
    MODEL + "spurs.mirrors": lambda _: (NO_PEAKS, NO_PEAKS),
    MODEL + "spurs.harmonics": unmarked,
    MODEL + "spurs.true_harmonics": lambda *_: NO_PEAKS,
    MODEL + "spurs.distortion": lambda _: NO_PEAKS,
    MODEL + "spurs.most_coefficient": lambda seen, *_: np.full(len(seen), np.inf),
    MODEL + "spurs.under_clipping": unmarked,
    MODEL + "spurs.picked_up": unmarked,
    "decode.statistical.experience._OUTSIDER_SEEN": 0.0,
    "decode.statistical.experience._MEMORY_TONES": 1e-9,
    "decode.stream.diagnosis.causes.doubted": lambda association, *_: association,
    "decode.stream.clocks.vote._FALSE_LOCK_CHANCE": 1.0,
    "decode.stream.signals._join_combs": lambda tones, _: tones,
}


def pytest_configure():
    """As a plugin, replace the term that the environment names, wherever it has been imported."""
    module, _, name = os.environ["WITHOUT"].rpartition(".")
    original = getattr(sys.modules[module], name)
    for holder in [holder for key, holder in sys.modules.items() if key.startswith("decode.")]:
        if getattr(holder, name, None) is original:
            setattr(holder, name, NEUTRAL[os.environ["WITHOUT"]])


def first_failure(term):
    """Return the test whose assertion fails without a term, or None."""
    command = [sys.executable, "-m", "pytest", "-p", "tests.decode.ablation", "-qx", "--tb=line", *TESTS]
    command += ["-W", "ignore::RuntimeWarning"]  # a model with a term missing may well take the logarithm of 0
    output = subprocess.run(
        command, env=os.environ | {"WITHOUT": term, "COLUMNS": "300"}, capture_output=True, text=True
    ).stdout
    failed = [line.removeprefix("FAILED ") for line in output.splitlines() if line.startswith("FAILED")]
    return next((line.partition(" - ")[0] for line in failed if "assert" in line.lower()), None)


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "pytest", "-qx", *TESTS], check=True)
    unnoticed = 0
    for term in NEUTRAL:
        if not sys.argv[1:] or term.rpartition(".")[2] in sys.argv[1:]:
            test = first_failure(term)
            unnoticed += test is None
            print(f"{term.rpartition('.')[2]:24}{test or 'NOT NOTICED'}", flush=True)
    sys.exit(bool(unnoticed))
