"""What is compiled again, and where compiled kernels are found."""

import shutil
import tempfile

import pytest

from mcnoma_service.solvers.core import cache
from mcnoma_service.solvers.core.intrinsics import capacity
from mcnoma_service.solvers.core.jit import kernel

ENGINES = {
    "ideal": "searches.ideal.search",
    "limits": "searches.limits.search",
    "shannon": "searches.shannon.solve",
    "table": "searches.table.solve",
}


def test_an_edit_recompiles_only_the_engines_that_depend_on_it(tmp_path, monkeypatch):
    def stamps():
        cache.stamp.cache_clear()
        cache._source.cache_clear()
        return {name: cache.stamp(module) for name, module in ENGINES.items()}

    copy = shutil.copytree(cache._ROOT, tmp_path / "solvers", ignore=lambda *_: ["__pycache__"])
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_ROOT", copy)
        for edited, changed in (
            ("searches/table/moves.py", {"table"}),
            ("searches/limits/laplacian.py", {"limits"}),
            ("links/ideal/chains.py", {"ideal", "limits"}),
            ("core/vectors.py", {"table"}),
            ("prices/step.py", {"limits", "table"}),
            ("core/intrinsics.py", set(ENGINES)),
            ("methods/polyblock.py", set()),
        ):
            before = stamps()
            (copy / edited).write_text((copy / edited).read_text() + "# edited")
            assert {name for name, stamp in stamps().items() if stamp != before[name]} == changed
    stamps()


def test_a_warm_cache_is_used_though_no_folder_is_writable(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    kernel(capacity)(1.0, 1.0)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # numba's test; root may write anywhere
    again = kernel(capacity).compiled
    again(1.0, 1.0)
    assert (
        again.stats.cache_path is None and again.stats.cache_hits and not again.stats.cache_misses
    )


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept_share", [0, 0.02, 0.5, 0.99])
def test_a_file_that_is_cut_short_is_compiled_again(
    tmp_path, monkeypatch, caplog, suffix, kept_share
):
    def is_loaded():
        compiled = kernel(capacity).compiled
        assert compiled(1.0, 1.0) == capacity(1.0, 1.0)
        return bool(compiled.stats.cache_hits)

    monkeypatch.setattr(cache.caching.config, "CACHE_DIR", str(tmp_path))
    assert not is_loaded()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept_share * path.stat().st_size)])
    assert not is_loaded() and is_loaded()
    assert ["is damaged" in each.message for each in caplog.records] == [True]
