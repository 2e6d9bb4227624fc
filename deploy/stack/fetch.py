"""Gets the servers through Maven and apt, so that the user's mirrors and proxies hold."""

import hashlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"


class StackError(Exception):
    """A server cannot be had. The message says why, and what to do."""


def say(message: str) -> None:
    print(f"stack: {message}", file=sys.stderr, flush=True)


def program(name: str, remedy: str) -> str:
    found = shutil.which(name)
    if found is None:
        raise StackError(f"`{name}` is not on the PATH. {remedy}")
    return found


def call(command: list[str], purpose: str, cwd: Path | None = None) -> str:
    done = subprocess.run(
        command, cwd=cwd, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if done.returncode != 0:
        raise StackError(f"could not {purpose}:\n{last_lines(done.stdout)}")
    return done.stdout


def last_lines(text: str) -> str:
    return "\n".join(f"    {line}" for line in text.splitlines()[-12:])


def kafka_jars(cache: Path) -> Path:
    jars = cache / f"jars-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        maven = program("mvn", "Maven fetches Kafka: install it (apt-get install maven).")
        say("fetching Apache Kafka with Maven (once)")
        # Renamed only when whole, so that an interrupted download is not taken for a finished one.
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            shutil.copy(POM, scratch)
            options = ["-DincludeScope=runtime", "-DoutputDirectory=jars"]
            call([maven, "-B", "-q", COPY_JARS, *options], "fetch Kafka", Path(scratch))
            Path(scratch, "jars").rename(jars)
    return jars


def influxd(cache: Path) -> Path:
    unpacked = cache / "influxd"
    if unpacked.is_file():
        return unpacked
    installed = shutil.which("influxd")
    # Later generations take other options, and need a user and a token.
    if installed and "v1." in call([installed, "version"], "ask influxd for its version"):
        return Path(installed)

    remedy = "InfluxDB comes from Debian's package; elsewhere, put influxd 1.x on the PATH."
    apt, dpkg = program("apt-get", remedy), program("dpkg", remedy)
    say("fetching InfluxDB with apt-get (once)")
    with tempfile.TemporaryDirectory(dir=cache) as name:
        scratch = Path(name)
        _download_package(apt, scratch)
        call([dpkg, "-x", str(next(scratch.glob("*.deb"))), name], "unpack InfluxDB")
        (scratch / "usr/bin/influxd").rename(unpacked)
    return unpacked


def _download_package(apt: str, scratch: Path) -> None:
    try:
        call([apt, "download", "influxdb"], "fetch InfluxDB", scratch)
    except StackError:
        # The system's package lists are missing or stale, and only root may renew those.
        (scratch / "lists/partial").mkdir(parents=True)
        private = [apt, f"-oDir::State::Lists={scratch}/lists", f"-oDir::Cache={scratch}"]
        call([*private, "update"], "fetch the package lists")
        call([*private, "download", "influxdb"], "fetch InfluxDB", scratch)
