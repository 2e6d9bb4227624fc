"""Surrogates on disk: a NumPy archive of plain arrays, with a versioned JSON header."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import lru_cache
from importlib import resources
from io import BytesIO
from pathlib import Path
from weakref import WeakValueDictionary

import msgspec
import numpy as np

from schemas.errors import InputError
from schemas.surrogate import FORMAT, VERSION, Header, Stamp, TrainingReport
from services.files.arrays import check_shape, check_unpacked, read_archive, read_array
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
    OverflowError,
    RuntimeError,
    ValueError,
    msgspec.MsgspecError,
)


# A file, and its edition.
_Key = tuple[Path, tuple[int, int, int]]
# A large fleet has more surrogates than the cache of files holds.
_in_use: WeakValueDictionary[_Key, Surrogate] = WeakValueDictionary()


@dataclass(frozen=True)
class StoredSurrogate:
    surrogate: Surrogate
    report: TrainingReport | None


def load_surrogate(path: str | Path | None) -> Surrogate:
    """None gives the built-in reference leaf. Gates with the same file share one surrogate."""
    if path is None:
        return _reference_leaf().surrogate
    with _reading(path):
        key = _key(path)
        if (surrogate := _in_use.get(key)) is None:
            surrogate = _in_use[key] = _file(*key).surrogate
        return surrogate


def load_stored(path: str | Path | None) -> StoredSurrogate:
    if path is None:
        return _reference_leaf()
    with _reading(path):
        return _file(*_key(path))


def _key(path: str | Path) -> _Key:
    status = os.stat(path)
    return Path(path).resolve(), (status.st_ino, status.st_mtime_ns, status.st_size)


@contextmanager
def _reading(path: str | Path) -> Iterator[None]:
    try:
        yield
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
    return _decode(read_archive(path), str(path))


def _decode(content: bytes, name: str) -> StoredSurrogate:
    foreign = InputError(f"{name}: this is not a gatetwin surrogate. {_REMEDY}")
    damaged = InputError(f"{name}: the surrogate is damaged. Copy it again, or train it again.")
    if not content.startswith(_ZIP_START):
        raise foreign
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            if "header.npy" not in archive.namelist():
                raise foreign
            check_unpacked(archive, name)
            encoded = read_array(archive, "header").tobytes()
            stamp = msgspec.json.decode(encoded, type=Stamp)
            if stamp.format != FORMAT:
                raise foreign
            if stamp.version != VERSION:
                raise InputError(
                    f"{name}: the surrogate has format version {stamp.version}, and this gatetwin "
                    f"reads version {VERSION}. Upgrade gatetwin, or train the surrogate again."
                )
            header = msgspec.json.decode(encoded, type=Header)
            fit = Fit(**{field.name: read_array(archive, field.name) for field in fields(Fit)})
    except InputError:
        raise
    except _DAMAGE:
        raise damaged from None
    check_shape(name, header.gauges, fit.gap_cm.size, fit.component_errors.size)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if not (fit.is_consistent(len(header.gauges)) and _is_moderate(fit)):
                raise damaged
            surrogate = Surrogate(fit, header.gauges, header.gap_resolution_cm)
    except (ValueError, ArithmeticError):
        raise damaged from None
    return StoredSurrogate(surrogate, header.report)


def _is_moderate(fit: Fit) -> bool:
    """No training gives numbers whose products overflow."""
    moderate = all(np.abs(values).max() < 1e60 for values in vars(fit).values())
    # The kernel's parameters are logarithms.
    return moderate and bool(np.abs(fit.parameters).max() < 50)
