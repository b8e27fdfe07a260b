"""Where compiled kernels are kept, and when a kept one may be trusted."""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGE = "mcnoma_service.solvers."
_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rf"^from {re.escape(_PACKAGE)}([\w.]+) import", re.MULTILINE)


@functools.cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")


@functools.cache
def stamp(module: str) -> str:
    """A hash of a solver module and of all those that it imports, directly or not.

    numba checks only a kernel's own file, and would miss a change in a function that it calls.
    """
    text = _source(module.removeprefix(_PACKAGE))
    imported = (stamp(name) for name in _IMPORT.findall(text))
    return hashlib.sha256("".join((text, *imported)).encode()).hexdigest()[:12]


def _read_only(locator: Any) -> Any:
    """numba's cache in the folder that ``locator`` finds, without the test that it is writable."""
    lenient = type("Locator", (locator,), {"ensure_cache_path": lambda self: None})
    finder = type("Finder", (caching.CompileResultCacheImpl,), {"_locator_classes": [lenient]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": finder})


_READERS = _read_only(caching.UserProvidedCacheLocator), _read_only(caching.InTreeCacheLocator)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Reads from ``NUMBA_CACHE_DIR``, or else beside the source, even if that is read-only.

    It also reads from the first folder that numba can write in, which is where it saves.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._was_damaged = function, False

    @functools.cached_property
    def _writable(self) -> Any:
        with contextlib.suppress(RuntimeError):  # no folder is
            return caching.FunctionCache(self._function)
        return caching.NullCache()

    @property
    def cache_path(self) -> str | None:
        return self._writable.cache_path  # type: ignore[no-any-return]

    def load_overload(self, signature: Any, context: Any) -> Any:
        chosen, in_tree = _READERS
        with contextlib.suppress(OSError):  # unreadable
            reader = (chosen if caching.config.CACHE_DIR else in_tree)(self._function)
            if (found := self._load(reader, signature, context)) is not None:
                return found
        return self._load(self._writable, signature, context)

    def _load(self, cache: Any, signature: Any, context: Any) -> Any:
        """A file that is cut short is a miss. Its index is emptied, so that saving can read it."""
        try:
            return cache.load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):
            if not self._was_damaged:
                logging.getLogger("mcnoma").warning(
                    "A compiled solver in %s is damaged, and will be compiled again.",
                    cache.cache_path,
                )
            self._was_damaged = True
            if cache is self._writable:
                with contextlib.suppress(OSError):
                    cache.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next start its speed
            self._writable.save_overload(signature, compiled)
