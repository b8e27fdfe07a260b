"""These tests call the solvers' stages one by one. ``make test`` runs them as plain Python."""

import logging

import numpy as np
import pytest

from mcnoma_service.solvers.core.debugging import STAGE_LOG
from mcnoma_service.solvers.core.jit import JIT_IS_DISABLED


@pytest.fixture(autouse=True)
def _as_plain_python():
    assert JIT_IS_DISABLED, "run these with NUMBA_DISABLE_JIT=1, which turns the invariants on"
    with np.errstate(all="ignore"):  # as a kernel would have it
        yield


@pytest.fixture
def stage_runs(caplog):
    """A function that lists the stages that have run so far."""
    caplog.set_level(logging.DEBUG, STAGE_LOG.name)
    return lambda: [record.run for record in caplog.records if record.name == STAGE_LOG.name]
