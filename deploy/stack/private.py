"""Servers of one's own, on free loopback ports, to be secured, killed and started again."""

import secrets
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from deploy.stack.control import START_S, STOP_S, default_cache
from deploy.stack.fetch import StackError, last_lines
from deploy.stack.servers import HOST, Server

# Below the ports that the system gives to clients, one of which could take a stopped server's.
_PORTS = range(20_000, 32_000)


def free_port() -> int:
    while True:
        port = secrets.choice(_PORTS)
        with suppress(OSError), socket.create_server((HOST, port)):
            return port


def free_ports() -> tuple[int, int]:
    """For `Kafka(ports=...)` or `Influx(ports=...)`."""
    first = free_port()
    while (second := free_port()) == first:
        pass
    return first, second


class Private:
    """One server, with its settings, data and log in `folder`. The data outlasts a restart."""

    def __init__(self, server: Server, folder: Path) -> None:
        self.server = server
        self.folder = folder
        self.address = f"{HOST}:{server.ports[0]}"
        self.log = folder / "log"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def launch(self) -> None:
        """Starts it without waiting. Assign to `server` first for other settings."""
        if self.alive:
            return
        cache = default_cache()
        for folder in (cache, self.folder):
            folder.mkdir(parents=True, exist_ok=True)
        command = self.server.prepare(cache, self.folder.resolve() / "server.conf")
        with self.log.open("a") as log:
            self._process = subprocess.Popen(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def start(self) -> None:
        """Returns once it answers."""
        self.launch()
        deadline = time.monotonic() + START_S
        while not self.server.answers():
            if not self.alive or time.monotonic() > deadline:
                fault = f"did not answer within {START_S} s" if self.alive else "stopped"
                ending = last_lines(self.log.read_text(errors="replace"))
                raise StackError(f"{self.server.name} {fault}. The end of {self.log}:\n{ending}")
            time.sleep(0.1)

    def stop(self) -> None:
        """SIGTERM, and SIGKILL if that is not heeded."""
        if self._process is not None:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_S)
        self.kill()

    def kill(self) -> None:
        """kill -9."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()


@contextmanager
def private(folder: Path, *servers: Server) -> Iterator[list[Private]]:
    """Starts the servers side by side, each in a subfolder, and kills them at the end."""
    with ExitStack() as stack:
        own = [stack.enter_context(Private(one, folder / one.name.lower())) for one in servers]
        for one in own:
            one.launch()
        for one in own:
            one.start()
        yield own
