"""Reading a request's query and body. What is wrong with them is raised as an HTTPException."""

from typing import TypeVar

import msgspec
from msgspec import Struct
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

_Query = TypeVar("_Query", bound=Struct)


def read_query(request: Request, kind: type[_Query]) -> _Query:
    try:
        return msgspec.convert(dict(request.query_params), kind, strict=False)
    except msgspec.ValidationError as error:
        known = ", ".join(kind.__struct_fields__)
        raise HTTPException(422, f"In the query: {error}. Its parameters are {known}.") from None


async def read_body(request: Request, most_bytes: int, remedy: str) -> bytes:
    # A form on another site cannot send this type, and a script there must ask first.
    content_type = request.headers.get("content-type", "").partition(";")[0]
    if content_type.strip().lower() != "application/json":
        raise HTTPException(415, "Send JSON, with the header Content-Type: application/json.")
    too_long = HTTPException(413, f"The message is longer than {most_bytes:,} bytes. {remedy}")
    # A client that asks before it sends is spared the sending. Another would not hear the answer.
    announced = request.headers.get("content-length", "")
    if "expect" in request.headers and announced.isdecimal() and float(announced) > most_bytes:
        raise too_long
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most_bytes:
                raise too_long
    except ClientDisconnect:
        raise HTTPException(400, "The message broke off.") from None
    return bytes(body)
