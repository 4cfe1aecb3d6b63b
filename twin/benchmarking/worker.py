"""The process in which runs are made, so that no run can touch another. `Worker` starts it.

It has three levels, each a fork of the one above. The first holds Plant Twin alone. The second adds one contender's
code, as it stands after its import. The third makes one run, and takes every change with it when it ends. A level
that cannot be forked does the work itself and then ends, which is slower and just as clean.
"""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, BinaryIO

from twin.base.errors import InputError, SimulationError, ending, origin
from twin.base.native_reads import announce_native_reads
from twin.base.private_packages import compiling_users_files
from twin.benchmarking import forking, global_generators
from twin.benchmarking.cell_runs import LoadedContender
from twin.benchmarking.cells import Contender, installed_digest
from twin.benchmarking.messages import (
    SIZE_BYTES,
    Finished,
    Heartbeat,
    LoadContender,
    Prepared,
    Result,
    RunEnded,
    RunSeed,
    Unloaded,
)
from twin.benchmarking.preloading import LoadedSoFar, preload, preload_engine

_HEARTBEAT = 0.2  # s


class RequestServer:
    """Answers a `Worker`'s requests. Only the lowest level that is alive reads them."""

    def __init__(self, requests: BinaryIO, replies: BinaryIO, scratch: Path) -> None:
        self._requests = requests
        self._replies = replies
        self._scratch = scratch
        self._installed = installed_digest()
        self._own_files = forking.open_files()

    def serve(self) -> None:
        """The first level: one contender after another."""
        while isinstance(request := self._receive(), LoadContender):
            for pickled in request.preloads:
                preload(pickled, with_libraries=False)
            work = partial(self._serve_contender, request.contender)
            if not forking.can_fork(self._own_files):
                forking.finish_with(work)
            self._send(Unloaded(forking.in_a_fork(work)))

    def _serve_contender(self, contender: Contender) -> None:
        """The second level: one seed after another."""
        request = self._receive()
        try:
            with self._beating(lambda: None):
                loaded = LoadedContender(contender, self._scratch, self._installed)
        except BaseException as error:
            self._send(Finished({"error": _described(error)}))
            return
        if loaded.is_built_in:
            self._run_here(loaded, request)
        else:
            self._run_in_forks(loaded, request)

    def _run_here(self, loaded: LoadedContender, request: object) -> None:
        """Built-in parts keep nothing between runs, so they are spared the forks."""
        while isinstance(request, RunSeed):
            so_far = LoadedSoFar()
            result = self._result(loaded, request)
            self._send(Prepared(result.get("dependencies", {})))
            self._send(Finished(result, so_far.loaded_since(with_libraries=False)))
            if "error" in result:
                return
            self._send(RunEnded(0))
            request = self._receive()

    def _run_in_forks(self, loaded: LoadedContender, request: object) -> None:
        """The third level: a process for each run."""
        so_far = LoadedSoFar()
        while isinstance(request, RunSeed):
            for pickled in request.preloads:
                preload(pickled, with_libraries=True)
                so_far = LoadedSoFar()
            self._send(Prepared(loaded.take_dependencies()))
            work = partial(self._run_and_reply, loaded, request, so_far)
            if not forking.can_fork(self._own_files):
                forking.finish_with(work)
            self._send(RunEnded(forking.in_a_fork(work)))
            request = self._receive()

    def _run_and_reply(self, loaded: LoadedContender, request: RunSeed, so_far: LoadedSoFar) -> None:
        result = self._result(loaded, request)
        self._send(Finished(result, so_far.loaded_since(with_libraries=not loaded.sets_variables)))

    def _result(self, loaded: LoadedContender, request: RunSeed) -> Result:
        with self._beating(lambda: None if loaded.twin is None else loaded.twin.clock.tick):
            try:
                return loaded.run(request)
            except BaseException as error:
                trends = loaded.trends_so_far() if request.trends else {}
                return {"error": _described(error), "trends": trends}

    @contextmanager
    def _beating(self, tick: Callable[[], int | None]) -> Iterator[None]:
        stop = threading.Event()

        def beat() -> None:
            while not stop.wait(_HEARTBEAT):
                self._send(Heartbeat(tick()))

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            forking.join(thread)

    def _receive(self) -> Any:
        """The next request, or None if there will be none. Nothing is read ahead, since another level reads next."""
        size = int.from_bytes(self._read(SIZE_BYTES), "little")
        return pickle.loads(self._read(size)) if size else None

    def _read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size and (piece := self._requests.read(size - len(data))):
            data += piece
        return bytes(data)

    def _send(self, reply: object) -> None:
        data = pickle.dumps(reply)
        try:
            self._replies.write(data)
            self._replies.flush()
        except OSError:  # the benchmark has been killed
            os._exit(1)


def _described(error: BaseException) -> str:
    if isinstance(error, InputError | SimulationError):
        return str(error)
    return f"{ending(error)} ({origin(error)})"


def _seed_torch_on_import() -> None:
    """Seed torch's generator as soon as it has loaded, whenever that is."""
    execute = SourceFileLoader.exec_module

    def exec_module(loader: SourceFileLoader, module: Any) -> None:
        execute(loader, module)
        global_generators.on_import(module)

    SourceFileLoader.exec_module = exec_module  # type: ignore[method-assign, assignment]


def main() -> None:
    """Serve on the standard streams, which an agent then can neither read nor write."""
    requests = os.fdopen(os.dup(0), "rb", buffering=0)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    _seed_torch_on_import()
    announce_native_reads()
    preload_engine()
    with compiling_users_files():
        RequestServer(requests, replies, scratch=Path(sys.argv[1])).serve()


if __name__ == "__main__":
    main()
