"""Surrogates on disk: a NumPy archive of plain arrays, with a versioned JSON header."""

import os
import uuid
import zipfile
import zlib
from dataclasses import dataclass, fields
from functools import lru_cache
from importlib import resources
from io import BytesIO
from pathlib import Path

import msgspec
import numpy as np

from schemas.errors import InputError
from schemas.surrogate import FORMAT, VERSION, Header, Stamp, TrainingReport
from twin.surrogate.model import Fit, Surrogate

_REMEDY = "Make one with `gatetwin surrogate train RUNS.csv -o MODEL.npz`."
_ZIP_START = b"PK"
# What zipfile and NumPy raise on damaged bytes, by where the damage lies.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    ValueError,
    msgspec.MsgspecError,
)


@dataclass(frozen=True)
class StoredSurrogate:
    surrogate: Surrogate
    report: TrainingReport | None


def load_surrogate(path: str | Path | None) -> Surrogate:
    """None gives the built-in reference leaf. Gates with the same file share one surrogate."""
    return load_stored(path).surrogate


def load_stored(path: str | Path | None) -> StoredSurrogate:
    if path is None:
        return _reference_leaf()
    try:
        status = os.stat(path)
        return _file(Path(path).resolve(), (status.st_ino, status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the surrogate: {error.strerror}. Check the path. {_REMEDY}"
        ) from None


def check_destination(path: Path) -> None:
    """Refuses a place where saving would fail, or would destroy anything but a surrogate."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"{path}: cannot write the surrogate: {path.parent} is not a folder that can be "
            "written to. Create it, or choose another with -o."
        )
    if path.exists() and not (path.is_file() and _is_replaceable(path)):
        raise InputError(f"{path} exists, and is not a surrogate. Name another file with -o.")


def _is_replaceable(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except _DAMAGE:
        # What is left of a copy that was cut short.
        with path.open("rb") as file:
            start = file.read(len(_ZIP_START))
        return not start or (path.suffix == ".npz" and start == _ZIP_START)


def save_surrogate(
    surrogate: Surrogate, path: str | Path, report: TrainingReport | None = None
) -> None:
    """Replaces the file in one step: a reader finds the old surrogate or the new, never a part."""
    path = Path(path)
    header = Header(FORMAT, VERSION, surrogate.gauges, surrogate.gap_resolution_cm, report)
    encoded = np.frombuffer(msgspec.json.encode(header), dtype=np.uint8)
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, header=encoded, **vars(surrogate.fit))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the surrogate: {error.strerror}. Check the folder and its space."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


@lru_cache(maxsize=1)
def _reference_leaf() -> StoredSurrogate:
    file = resources.files("services") / "data" / "reference-leaf.npz"
    return _decode(file.read_bytes(), str(file))


@lru_cache(maxsize=64)
def _file(path: Path, _edition: tuple[int, int, int]) -> StoredSurrogate:
    return _decode(path.read_bytes(), str(path))


def _decode(content: bytes, name: str) -> StoredSurrogate:
    foreign = InputError(f"{name}: this is not a gatetwin surrogate. {_REMEDY}")
    damaged = InputError(f"{name}: the surrogate is damaged. Copy it again, or train it again.")
    if not content.startswith(_ZIP_START):
        raise foreign
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            if "header.npy" not in archive.namelist():
                raise foreign
            encoded = _array(archive, "header").tobytes()
            stamp = msgspec.json.decode(encoded, type=Stamp)
            if stamp.format != FORMAT:
                raise foreign
            if stamp.version != VERSION:
                raise InputError(
                    f"{name}: the surrogate has format version {stamp.version}, and this gatetwin "
                    f"reads version {VERSION}. Upgrade gatetwin, or train the surrogate again."
                )
            header = msgspec.json.decode(encoded, type=Header)
            fit = Fit(**{field.name: _array(archive, field.name) for field in fields(Fit)})
    except InputError:
        raise
    except _DAMAGE:
        raise damaged from None
    if not fit.is_consistent(len(header.gauges)):
        raise damaged
    return StoredSurrogate(Surrogate(fit, header.gauges, header.gap_resolution_cm), header.report)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Read whole, so that the checksum is verified before NumPy trusts a byte of it.
    return np.lib.format.read_array(BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
