"""The compiled loops are all ready before the first frame, wherever the project is installed."""

import os
import subprocess
import sys

import pytest

from flows.runtime.processes.processors import usable_processors
from tests.command import ROOT

CENSUS = """
import gc, decode.compiling, dsp.compiling
from benchmarks.burst_scenes import flawed, mixed
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import surveys
from flows.pipeline.warm_up import warm_decoding, warm_measuring, warm_unfolding

def versions():
    loops = [each for each in gc.get_objects() if isinstance(each, decode.compiling.compiled | dsp.compiling.compiled)]
    return {(each.__name__, str(signature)) for each in loops for signature in each.kernel.signatures}

warm_measuring(), warm_decoding(), warm_unfolding()
ready = versions()
for flaw in "free clocks", "real samples", "round rates", "strangers", "images, one centre", "a deaf receiver":
    setup = flawed(mixed(1, count=20), flaw).setup()
    list(surveys(setup, estimates(setup, stop=8)))
print(len(ready), versions() - ready)
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_no_frame_needs_a_loop_that_warming_up_has_not_loaded():
    count, late = python(CENSUS).stdout.split(maxsplit=1)
    assert (int(count) > 10, late) == (True, "set()\n")


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_the_second_need_not(tmp_path):
    code = (
        "import logging, numpy, dsp.peaks.spectrum as s; logging.basicConfig(level=20); s.windowed(numpy.ones(8) + 0j)"
    )
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert (first.count("compiling the"), second) == (1, "")


@pytest.mark.slow
def test_a_kept_loop_is_not_used_once_a_constant_in_another_file_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from dsp.compiling import compiled\nfrom inner import scaled\n@compiled\ndef loop(x): return scaled(x)"
    )
    for factor in 2, 30:
        (tmp_path / "inner.py").write_text(
            f"from dsp.compiling import inlined\nFACTOR = {factor}\n@inlined\ndef scaled(x): return FACTOR * x"
        )
        assert python("import outer; print(outer.loop(7))", PYTHONPATH=str(tmp_path)).stdout == f"{7 * factor}\n"


@pytest.mark.slow
@pytest.mark.skipif(usable_processors() < 2, reason="it needs two processors")
def test_a_first_replay_has_the_decoder_compiled_by_another_process(tmp_path):
    code = """
import os, pathlib, time, decode.compiling
from dsp.peaks.spectrum import np, windowed
from flows.runtime.processes.first_run import decoder_compiled_meanwhile
with decoder_compiled_meanwhile():
    windowed(np.ones(8) + 0j)
    end_s = time.monotonic() + 120
    while not (kept := list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).glob("statistical*/*.nbi"))):
        assert time.monotonic() < end_s
        time.sleep(0.2)
print(bool(kept), decode.compiling._numba.cache_info().currsize)
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "True 0\n"


def test_the_two_copies_of_the_compiling_module_are_equal():
    """Neither package may import the other, so each has the file."""
    assert (ROOT / "dsp/compiling.py").read_text() == (ROOT / "decode/compiling.py").read_text()
