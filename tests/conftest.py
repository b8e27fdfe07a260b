import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from mcnoma_client import Client
from mcnoma_service import first_answers
from tests.support.servers import Server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
first_answers.forgo()  # test_first_answers.py starts processes of its own


@pytest.fixture
def rng(request):
    """Seeded by the test's name. MCNOMA_TEST_SEED draws other slots."""
    seed = int(os.environ.get("MCNOMA_TEST_SEED", 0))
    return np.random.default_rng([seed, zlib.crc32(request.node.name.encode())])


@pytest.fixture(scope="session")
def server():
    """For tests that leave a server as they found it."""
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture(scope="session")
def outside_data():
    if not (folder := os.environ.get("MCNOMA_TEST_DATA")):
        pytest.skip("MCNOMA_TEST_DATA does not name a folder of reference cases and channels")
    return Path(folder).resolve()
