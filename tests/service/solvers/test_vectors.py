"""Compiled vectors against NumPy."""

import numba
import numpy as np
import pytest

from mcnoma_service.solvers.core import vectors as v


@pytest.mark.parametrize(("load", "width", "kind"), [(v.load16, 16, "f8"), (v.load32, 32, "f4")])
def test_every_operation(rng, load, width, kind):
    @numba.njit
    def run(given, out):
        x, y = load(given, (0, 3)), load(given, (1, 3))
        v.store(out, (0, 1), (2 - x) * y / 4.0 + v.larger(x, y) - v.smaller(x, 1))
        v.store(out, (1, 1), v.where(((x < y) & (x >= 2)) | (y == 0), x, -1.0))
        above = v.bits(x > y)
        return v.largest(x), above, v.first_bit(above), v.bit_count(v.bits(x <= y))

    given, out = rng.integers(0, 6, (2, 40)).astype(kind), np.zeros((2, width + 2), kind)
    (x, y), found = given[:, 3 : 3 + width], run(given, out)
    assert (out[0, 1:-1] == (2 - x) * y / 4 + np.maximum(x, y) - np.minimum(x, 1)).all()
    assert (out[1, 1:-1] == np.where(((x < y) & (x >= 2)) | (y == 0), x, -1)).all()
    assert not out[:, [0, -1]].any()
    assert found == (x.max(), (x > y) @ 2 ** np.arange(width), (x > y).argmax(), (x <= y).sum())


@pytest.mark.parametrize(("kind", "error"), [("f8", v.EXPM1_ERROR), ("f4", 1e-5)])
def test_expm1_keeps_its_digits_near_zero_and_stays_finite(rng, kind, error):
    @numba.njit
    def run(values):
        for at in range(0, len(values), 32):
            v.store(values, (at,), v.expm1(v.load32(values, (at,))))

    sizes = np.r_[0, np.inf, 10 ** rng.uniform(-30, 3, 510), rng.uniform(0, 30, 1024)]
    given = np.r_[sizes, -sizes].astype(kind)
    run(found := given.copy())
    np.testing.assert_allclose(found, np.expm1(given.astype(float).clip(-30, 30)), error, 0)
