"""A worker's rounds: it takes the messages that wait, works them out, delivers them, and goes on.

Results go to InfluxDB, then to the topics, and only then into the ledgers. So a checkpoint never
covers a message whose results could still be lost.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from services.fleet.batches import enter, work_out
from services.fleet.inbox import BATCH_BYTES, Inbox
from services.fleet.outcome import Batch
from services.fleet.outputs import Outputs
from services.fleet.roster import Roster
from services.fleet.share import Share
from services.fleet.sidelines import Sidelines

# A round takes no further partition after this long, since all of its results wait for its end.
ROUND_S = 0.4
_RETRIES_S = 0.1
# That a gate has fallen behind is soon stored, so that its catching up is told to its letters.
_SOON_S = 1.0


@dataclass(frozen=True)
class Group:
    """What the rounds need to know of the consumer group."""

    leaving: Callable[[], bool]
    # Raises Abandoned if the partitions may be another worker's.
    require_ownership: Callable[[], Awaitable[None]]


class Rounds:
    def __init__(
        self, roster: Roster, outputs: Outputs, sidelines: Sidelines, group: Group
    ) -> None:
        self.inbox = Inbox()
        self._roster = roster
        self._outputs = outputs
        self._sidelines = sidelines
        self._group = group
        self._shares: dict[int, Share] = {}
        self._turns: deque[Share] = deque()
        # Taken from the inbox, but left over by the last round.
        self._in_hand: dict[int, Batch] = {}

    def take_over(self, shares: dict[int, Share]) -> None:
        self._shares, self._turns, self._in_hand = shares, deque(shares.values()), {}
        self.inbox.clear()

    async def go(self) -> bool:
        """One round. True if it left work for the next."""
        missed = await self._make_up()
        for share in self._turns:
            number = share.ledger.partition
            if number not in self._in_hand and (batch := await share.next_batch(self.inbox)):
                self._in_hand[number] = batch
        batches = await self._settle(list(self._in_hand.values()))
        for batch in batches:
            del self._in_hand[batch.partition]
        # One a round, so that no reading waits for all of them.
        due = min(self._turns, key=lambda share: share.due_s, default=None)
        if due is not None and due.due_s <= time.monotonic():
            await self.checkpoint([due])
        full = any(sum(one.size for one in batch.messages) > BATCH_BYTES / 2 for batch in batches)
        return missed or full or bool(self._in_hand)

    async def checkpoint(self, shares: Sequence[Share]) -> None:
        # Raw readings before a checkpoint would not be written again after a crash.
        await self._sidelines.raw.try_flush()
        for share in shares:
            await self._group.require_ownership()
            await share.checkpoint()

    async def _make_up(self) -> bool:
        """A stretch of what the mended gates of one partition have missed."""
        if not (behind := [share for share in self._turns if share.ledger.behind]):
            return False
        self._turns.rotate()
        await asyncio.to_thread(self._retry, behind)
        for share in behind:
            if batch := await share.missed_batch():
                await self._settle([batch])
                return True
        return False

    def _retry(self, shares: Sequence[Share]) -> None:
        until_s = time.monotonic() + _RETRIES_S
        for share in shares:
            self._roster.retry(share.ledger, until_s)

    async def _settle(self, batches: list[Batch]) -> list[Batch]:
        """Returns those that it had time for."""
        if not batches:
            return []
        batches = await asyncio.to_thread(self._work_out, batches)
        await self._group.require_ownership()
        await self._outputs.store(batches, self._group.leaving)
        await self._group.require_ownership()
        await self._outputs.publish(batches, {p: one.echoes for p, one in self._shares.items()})
        for batch in batches:
            share = self._shares[batch.partition]
            behind_before = len(share.ledger.behind)
            for gate, behind in enter(batch, self._roster, share.ledger).items():
                # An earlier worker may have set aside more, which the gate now gets in its turn.
                stop = max(behind.offset, share.echoes.until_offset)
                await self._outputs.tell_caught_up(batch.partition, gate, behind.first, stop)
            if len(share.ledger.behind) > behind_before:
                share.due_s = min(share.due_s, time.monotonic() + _SOON_S)
            await self._sidelines.note(batch)
        return batches

    def _work_out(self, batches: list[Batch]) -> list[Batch]:
        until_s = time.monotonic() + ROUND_S
        for count, batch in enumerate(batches, start=1):
            work_out(batch, self._roster, self._shares[batch.partition].ledger)
            if time.monotonic() > until_s:
                return batches[:count]
        return batches
