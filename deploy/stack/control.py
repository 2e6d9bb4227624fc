"""Starts servers, and stops those processes and no others."""

import fcntl
import os
import signal
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from deploy.stack.fetch import StackError, last_lines, say
from deploy.stack.servers import HOST, Server

START_S = 180
STOP_S = 30


def default_cache() -> Path:
    chosen = os.environ.get("GATETWIN_STACK_DIR")
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return (Path(chosen) if chosen else caches / "gatetwin" / "stack").resolve()


@dataclass(frozen=True)
class Stack:
    cache: Path

    def up(self, servers: Sequence[Server]) -> list[Server]:
        """Returns, once all answer, those that it had to start. If one fails, it stops them."""
        started: list[Server] = []
        with self._alone():
            try:
                for server in servers:
                    if self._pid(server) is None and not server.answers():
                        self._start(server)
                        started.append(server)
                for server in servers:
                    self._await(server)
                    how = "started" if server in started else "was running"
                    say(f"{server.name} {how} on {HOST}:{server.ports[0]}")
            except BaseException:
                for server in started:
                    self._stop(server)
                raise
        return started

    def down(self, servers: Sequence[Server]) -> None:
        with self._alone():
            for server in servers:
                self._stop(server)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        self.cache.mkdir(parents=True, exist_ok=True)
        with (self.cache / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _file(self, server: Server, name: str) -> Path:
        return self.cache / server.name.lower() / name

    def _start(self, server: Server) -> None:
        for port in server.ports:
            _require_free(port, server.name)
        config = self._file(server, "server.conf")
        config.parent.mkdir(exist_ok=True)
        command = server.prepare(self.cache, config)
        with self._file(server, "log").open("w") as log:
            process = subprocess.Popen(
                command,
                cwd=config.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._file(server, "pid").write_text(str(process.pid))

    def _await(self, server: Server) -> None:
        deadline = time.monotonic() + START_S
        while not server.answers():
            # Before the look at the process, whose command line is blank in its first instant.
            time.sleep(0.2)
            gone = self._pid(server) is None
            if gone or time.monotonic() > deadline:
                log = self._file(server, "log")
                fault = "stopped" if gone else f"did not answer within {START_S} s"
                ending = last_lines(log.read_text(errors="replace")) if log.exists() else ""
                raise StackError(f"{server.name} {fault}. The end of {log}:\n{ending}")

    def _pid(self, server: Server) -> int | None:
        """The recorded process, unless it has ended or its id has passed to another."""
        try:
            pid = int(self._file(server, "pid").read_text())
        except (FileNotFoundError, ValueError):
            return None
        ours = os.fsencode(self._file(server, "server.conf")) in _command_line(pid)
        return pid if ours else None

    def _stop(self, server: Server) -> None:
        pid = self._pid(server)
        if pid is None:
            if server.answers():
                say(f"{server.name} was not started from {self.cache}, and is left running")
        else:
            for how in (signal.SIGTERM, signal.SIGKILL):
                if self._pid(server) is not None:
                    with suppress(ProcessLookupError):
                        os.kill(pid, how)
                deadline = time.monotonic() + STOP_S
                while self._pid(server) is not None and time.monotonic() < deadline:
                    time.sleep(0.1)
            say(f"{server.name} stopped")
        self._file(server, "pid").unlink(missing_ok=True)


def _command_line(pid: int) -> bytes:
    if Path("/proc/self").exists():
        try:
            return Path(f"/proc/{pid}/cmdline").read_bytes()
        except OSError:
            return b""
    return subprocess.run(["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True).stdout


def _require_free(port: int, name: str) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        raise StackError(
            f"{name} needs {HOST}:{port}, which another program has taken. "
            f"Stop that program; `lsof -i :{port}` names it."
        ) from None
