"""The `gatetwin` processes, and a supervisor for those that should keep running."""

import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from services.influx.database import TOKEN_VARIABLE

_CHECKOUT = Path(__file__).resolve().parents[2]


@dataclass
class Process:
    name: str
    arguments: list[str]
    # Its working folder, home and temporary folder.
    disk: Path
    log: Path
    popen: subprocess.Popen[bytes]

    @property
    def alive(self) -> bool:
        return self.popen.poll() is None

    def has_said(self, text: str) -> bool:
        return text in self.log.read_text(errors="replace")

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()


class Processes:
    def __init__(self, folder: Path, config: Path) -> None:
        self._folder = folder
        self._config = config
        self._lock = threading.RLock()
        self._closed = False
        self.started: list[Process] = []
        # Those that are started again if they end.
        self.kept: list[Process] = []
        self.ended_unasked: list[Process] = []
        self.stopped_badly: list[Process] = []

    def launch(self, arguments: Sequence[object], disk: Path | None = None) -> Process:
        with self._lock:
            if self._closed:
                raise RuntimeError("The run is over.")
            words = [str(word) for word in arguments]
            name = f"{len(self.started):03d}-{words[0]}"
            disk, log = disk or self._folder / "disks" / name, self._folder / "logs" / f"{name}.log"
            for folder in (disk, log.parent):
                folder.mkdir(parents=True, exist_ok=True)
            places = {"HOME": str(disk), "TMPDIR": str(disk), "PYTHONPATH": str(_CHECKOUT)}
            token = {TOKEN_VARIABLE: name if words[0] == "worker" else ""}
            # Settings for the user's own fleet, such as its passwords, are not for this one.
            inherited = {k: v for k, v in os.environ.items() if not k.startswith("GATETWIN_")}
            with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
                popen = subprocess.Popen(
                    [sys.executable, "-m", "services.cli.main", *words, "--config", self._config],
                    cwd=disk,
                    env=inherited | places | token,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                )
            self.started.append(Process(name, words, disk, log, popen))
            return self.started[-1]

    def keep(self, arguments: Sequence[object], disk: Path | None = None) -> Process:
        return self.adopt(self.launch(arguments, disk))

    def adopt(self, process: Process) -> Process:
        with self._lock:
            self.kept.append(process)
        return process

    def release(self, process: Process) -> bool:
        """Before a fault ends it. False if it has already ended by itself."""
        with self._lock:
            if process not in self.kept or not process.alive:
                return False
            self.kept.remove(process)
            return True

    def again(self, process: Process, empty_disk: bool = False) -> Process:
        if empty_disk:
            shutil.rmtree(process.disk)
        return self.keep(process.arguments, process.disk)

    def running(self, command: str) -> list[Process]:
        with self._lock:
            return [one for one in self.kept if one.arguments[0] == command]

    def supervise(self) -> None:
        """Starts those again that have ended."""
        with self._lock:
            for process in [one for one in self.kept if not one.alive]:
                self.kept.remove(process)
                self.ended_unasked.append(process)
                self.again(process)

    def close(self) -> None:
        with self._lock:
            self._closed, self.kept = True, []
            for process in self.started:
                process.kill()
