"""Where jobs run: on this machine's cores, or on a Dask cluster. Leaving the block withdraws whatever is unfinished."""

import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from trustmesh.scenario.choices import search_path
from trustmesh.study.workers.job import answer
from trustmesh_agent.errors import InputError, RunError
from trustmesh_broker.tether import Tether

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Pool:
    """`slots` says how many jobs can run at once, which on a cluster may change."""

    submit: Callable[[bytes], Future[bytes]]
    slots: Callable[[], int]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(size: int, folder: Path) -> Iterator[Pool]:
    """`folder` is the scenario's: the user's modules may import their neighbours there."""
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()

    def ask(request: bytes) -> bytes:
        worker = idle.get()
        try:
            return _exchange(worker, request)
        finally:
            idle.put(worker)

    # The threads can end only once the workers have, and the pipes can close only after the threads.
    with ExitStack() as pipes, ThreadPoolExecutor(size) as threads, Tether() as tether:
        program = f"import sys; sys.path += {search_path(folder)!r}; from {__package__}.worker import main; main()"
        environment = os.environ | {"TMPDIR": str(tether.folder)}
        for _ in range(size):
            argv = [sys.executable, "-P", "-c", program]
            worker = tether.spawn(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
            pipes.callback(_close, worker)
            idle.put(worker)
        yield Pool(lambda request: threads.submit(ask, request), lambda: size)


def _exchange(worker: "subprocess.Popen[bytes]", request: bytes) -> bytes:
    assert worker.stdin and worker.stdout
    with suppress(OSError):
        worker.stdin.write(request + b"\n")
        worker.stdin.flush()
        if (reply := worker.stdout.readline()).endswith(b"\n"):
            return reply
    raise RunError(f"a worker ended with code {worker.wait()}, perhaps for lack of memory.")


def _close(worker: "subprocess.Popen[bytes]") -> None:
    for pipe in (worker.stdin, worker.stdout):
        if pipe:
            with suppress(OSError):
                pipe.close()


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    client = _connect(address)
    deserted = False

    def slots() -> int:
        nonlocal deserted
        threads: int = sum(client.nthreads().values())
        if not threads and not deserted:
            log.warning("%s has no workers. The sweep waits for one.", address)
        deserted = not threads
        return max(threads, 1)

    # Dask logs a lost scheduler as a traceback. The failing jobs tell the same in a line.
    chatter = logging.getLogger("distributed.client")
    level = chatter.level
    chatter.setLevel(logging.CRITICAL)
    try:
        executor = client.get_executor(pure=False)
        yield Pool(lambda request: executor.submit(answer, request), slots)
    finally:
        client.close()
        chatter.setLevel(level)


def _connect(address: str) -> Any:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with `pip install distributed`.") from None
    client: Any = distributed.Client
    advice = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    try:
        get_address_host_port(address)
    except Exception:
        raise InputError(f"--scheduler {address!r} is not a scheduler's address. {advice}") from None
    try:
        return client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise RunError(f"No Dask scheduler answers at {address} ({error}). {advice}") from None
