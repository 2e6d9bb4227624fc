"""Messages that Faust has fetched, until they are worked off in batches."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress

from services.fleet.outcome import Batch, Message

# Of one partition. About 1,000 single readings, or two of `ingest`'s messages.
BATCH_BYTES = 2**20
_MOST_BYTES = 32 * BATCH_BYTES


class Inbox:
    def __init__(self) -> None:
        self._waiting: dict[int, deque[Message]] = defaultdict(deque)
        self._bytes = 0
        self._arrived = asyncio.Event()
        self._room = asyncio.Event()

    def put(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._waiting[message.partition].append(message)
            self._bytes += message.size

    async def room(self) -> None:
        while self._bytes > _MOST_BYTES:
            self._room.clear()
            await self._room.wait()

    def ring(self) -> None:
        self._arrived.set()

    async def wait(self, most_s: float) -> None:
        """For a ring since the last call."""
        with suppress(TimeoutError):
            async with asyncio.timeout(most_s):
                await self._arrived.wait()
        self._arrived.clear()

    def take(self, partition: int, next_offset: int) -> Batch | None:
        """The messages that follow on from `next_offset` without a gap. It drops earlier ones."""
        waiting, messages, size = self._waiting[partition], [], 0
        while waiting and waiting[0].offset <= next_offset and size < BATCH_BYTES:
            message = waiting.popleft()
            self._bytes -= message.size
            if message.offset == next_offset:
                messages.append(message)
                size += message.size
                next_offset += 1
        self._room.set()
        return Batch(partition, messages, next_offset) if messages else None

    def end(self, partition: int) -> int:
        """The offset behind the last message that waits, or 0."""
        waiting = self._waiting[partition]
        return max(waiting[0].offset, waiting[-1].offset) + 1 if waiting else 0

    def clear(self) -> None:
        self._waiting.clear()
        self._bytes = 0
        self._room.set()
