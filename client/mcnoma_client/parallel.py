"""An ordered map in constant memory, over this process, local processes or a Dask cluster."""

import collections
import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import NamedTuple, TypeVar

from mcnoma import InvalidInputError, McnomaError, UnavailableError

Item = TypeVar("Item")
Value = TypeVar("Value")

_QUEUED_PER_WORKER = 4
_CONNECT_TIMEOUT_S = 10


class Pool(NamedTuple):
    executor: Executor
    workers: int


def ordered_map(
    function: Callable[[Item], Value], items: Iterable[Item], jobs: int, scheduler: str | None
) -> Iterator[Value]:
    if jobs == 1 and scheduler is None:
        yield from map(function, items)
        return
    running: collections.deque[Future[Value]] = collections.deque()
    with processes(jobs) if scheduler is None else _cluster(scheduler) as (executor, workers):
        try:
            for item in items:
                running.append(executor.submit(function, item))
                if len(running) >= _QUEUED_PER_WORKER * workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except BrokenExecutor:
            raise McnomaError("A worker process died. Is memory short? Try fewer --jobs.") from None
        finally:
            for future in running:
                future.cancel()


@contextlib.contextmanager
def processes(jobs: int) -> Iterator[Pool]:
    context, die_quietly = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(jobs, context, signal.signal, die_quietly) as executor:
        yield Pool(executor, jobs)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise InvalidInputError(
            "--scheduler needs Dask: install the extra, mcnoma[dask]."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        client.wait_for_workers(1, timeout=6 * _CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise UnavailableError(f"--scheduler: no Dask cluster at {address}: {error}") from None
    with client:
        yield Pool(client.get_executor(pure=False), sum(client.nthreads().values()))
