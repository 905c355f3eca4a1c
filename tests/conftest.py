import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import settings

from flows.runtime.processes.children import ENVIRONMENT
from flows.runtime.processes.native import tune_memory

os.environ |= ENVIRONMENT  # for the workers that pytest starts, which otherwise fight over the cores
tune_memory()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile once, and on both cores, so that no test waits for that or finds it in a log."""
    if not hasattr(session.config, "workerinput"):
        code = "import flows.pipeline.warm_up as warming; warming.warm_{}()"
        for process in [
            subprocess.Popen([sys.executable, "-c", code.format(step)]) for step in ("measuring", "decoding")
        ]:
            process.wait()


def pytest_addoption(parser):
    parser.addoption(
        "--no-processes", action="store_true", help="skip each test at the moment that it starts a process"
    )


@pytest.fixture(scope="session", autouse=True)
def _without_processes(request):
    def refuse(*_, **__):
        pytest.skip("it starts a process")

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--no-processes"):
            patch.setattr(subprocess.Popen, "_execute_child", refuse)
            patch.setattr(os, "fork", refuse)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20261220)
