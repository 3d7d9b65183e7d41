import subprocess
import sys
import textwrap

import pytest
from oracle import gaussian

import deltaemg


@pytest.fixture(scope="session")
def base():
    return gaussian(2000)


@pytest.fixture(scope="session")
def queries():
    return gaussian(200, seed=1)


@pytest.fixture(scope="session")
def index(base):
    """Shared by many tests: change only a copy."""
    return deltaemg.Index.build(base)


@pytest.fixture
def run_python():
    """Runs code in a new interpreter. The timeout only turns a hang into a failure."""

    def run(code, **options):
        program = "import numpy as np, deltaemg\n" + textwrap.dedent(code)
        command = [sys.executable, "-c", program]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)

    return run
