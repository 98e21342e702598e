"""Where the points of a sweep run: here, in worker processes, or on the user's Dask cluster."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from cvmgraph._cli.options import OptionGroup, Options, UsageError, whole
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.optional import optional_module


def add_executor_options(group: OptionGroup) -> None:
    place = group.add_mutually_exclusive_group()
    place.add_argument("--workers", type=whole(1), metavar="N", help="processes on this machine")
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster: tcp://HOST:PORT")


def read_executor_options(options: Options) -> AbstractContextManager[Any]:
    """Nothing starts or connects until the context is entered."""
    if "workers" in options:
        return _processes(options.take("workers"))
    if "scheduler" not in options:
        return nullcontext()
    address = options.take("scheduler").strip()
    if not address:
        raise UsageError("--scheduler is empty; give the address that `dask scheduler` prints")
    return _cluster(optional_module("dask.distributed", "dask"), address)


@contextmanager
def _processes(count: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    # Ctrl-C reaches the workers too. They leave it to this process, which ends them.
    with ProcessPoolExecutor(
        count,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    ) as pool:
        try:
            yield pool
        except BaseException:
            workers = set(multiprocessing.active_children()) - others
            for worker in workers:
                worker.terminate()
            raise


@contextmanager
def _cluster(distributed: Any, address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InvalidValueError(
            f"no Dask scheduler answers at {address}: {error}; give the address that "
            "`dask scheduler` prints"
        ) from None
    with client:
        if not client.nthreads():
            caution(f"the scheduler at {address} has no workers; the sweep waits for some")
        yield client
