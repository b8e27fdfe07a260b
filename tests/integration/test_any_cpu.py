"""The solvers' vectors do not depend on the CPU's own."""

import os
import sys

import pytest

from tests.support.servers import ROOT, output_of

pytestmark = pytest.mark.release


def test_the_table_engine_compiled_for_a_generic_cpu(tmp_path):
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = [f"tests/service/solvers/test_{name}.py" for name in ("vectors", "table_search")]
    chosen = "-k", "not small_floor and not small_slots"  # these would compile other engines
    output_of(sys.executable, "-m", "pytest", "-q", *tests, *chosen, cwd=ROOT, env=generic)
    assert list(tmp_path.rglob("solve._solve*.nbc"))
