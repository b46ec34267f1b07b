import math
import signal
import sys

import pytest


@pytest.fixture(autouse=True, scope="session")
def _hear_ctrl_c():
    """A shell starts background jobs deaf to Ctrl-C, and the tests that send it would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def _forget_the_last_ctrl_c():
    """Or one test's Ctrl-C would count as the first of the next one's two."""
    if driver := sys.modules.get("gltkit.sampling.driver"):
        driver._last_interrupt = -math.inf
