"""A state as bytes: MessagePack, with arrays kept exactly."""

import re
from typing import Any, TypeVar

import msgspec
import numpy as np

from schemas.errors import InputError
from schemas.state.gate import GateState

STATE_VERSION = 1

_NUMBERS = re.compile(r"[<>|][biuf]\d")

Part = TypeVar("Part")


def encode_state(state: GateState) -> bytes:
    return encode_part(state)


def decode_state(raw: bytes) -> GateState:
    return decode_part(raw, GateState)


def encode_part(part: object) -> bytes:
    """Encodes a state or any piece of one, for a driver that stores the pieces apart."""
    return msgspec.msgpack.encode((STATE_VERSION, part), enc_hook=_encode_array)


def decode_part(raw: bytes, kind: type[Part]) -> Part:
    try:
        version, body = msgspec.msgpack.decode(raw, type=tuple[int, msgspec.Raw])
        if version == STATE_VERSION:
            return msgspec.msgpack.decode(body, type=kind, dec_hook=_decode_array)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(
            f"The stored twin state is damaged ({error}). Restore it from a backup."
        ) from error
    raise InputError(
        f"The stored twin state has version {version}, and this gatetwin reads version "
        f"{STATE_VERSION}. Upgrade gatetwin."
    )


def _encode_array(value: object) -> object:
    if isinstance(value, np.ndarray):
        return (value.dtype.str, value.shape, value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a state cannot hold {type(value).__name__}")


def _decode_array(kind: type, value: Any) -> object:
    if kind is not np.ndarray:
        raise NotImplementedError(f"a state cannot hold {kind.__name__}")
    if value is None:
        return None
    dtype, shape, raw = value
    if not (isinstance(dtype, str) and _NUMBERS.fullmatch(dtype)):
        raise ValueError("unknown type of array")
    return np.frombuffer(raw, dtype=dtype).reshape(shape).copy()
