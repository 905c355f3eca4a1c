"""Tests that need something which may not be installed."""

import os

import pytest


def need(present, what):
    """Skip the test for a user who lacks `what`. In CI, where everything is installed, fail it."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
