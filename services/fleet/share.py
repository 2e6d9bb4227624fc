"""One partition in a worker's hands: what to read next, and when to take a checkpoint."""

import logging
import time

from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from services.fleet.backlog import Backlog
from services.fleet.batches import mended_gates
from services.fleet.echoes import Echoes
from services.fleet.inbox import Inbox
from services.fleet.ledger import Ledger
from services.fleet.outcome import Batch
from services.fleet.roster import Roster

# A crash costs this much work again. Each checkpoint adds some 8 KB a gate to the changelog.
CHECKPOINT_S = 20.0

log = logging.getLogger(__name__)


class Share:
    def __init__(self, ledger: Ledger, roster: Roster, backlog: Backlog) -> None:
        self.ledger = ledger
        self.echoes = Echoes()
        # An earlier worker had delivered the results up to this offset.
        self.delivered = 0
        # Messages up to this offset exist, and Faust has had time to bring them.
        self.overdue = 0
        self.due_s = 0.0
        self._roster = roster
        self._backlog = backlog
        self._partition = ledger.partition

    @property
    def replaying(self) -> bool:
        return self.ledger.next_offset < self.delivered

    @property
    def reached(self) -> int:
        return max(self.ledger.next_offset, self.delivered)

    @property
    def settled_offset(self) -> int:
        """For Kafka to show as committed: all before it is delivered, or a dead letter."""
        behind = (self.ledger.behind[gate].offset for gate in self._mended())
        return min(behind, default=self.reached)

    async def open(self, committed: int | None, places: dict[str, int]) -> None:
        """`places` has the partition that holds this one's results, for each of their topics."""
        ledger = self.ledger
        await self._skip_expired()
        end = (await self._backlog.ends([self._partition]))[self._partition]
        self.delivered, self.echoes = min(committed or 0, end), Echoes(end)
        ledger.know_strangers([gate for gate in ledger.behind if gate not in self._roster])
        for topic, place in places.items():
            mark = ledger.marks.get(topic)
            self.echoes.ends[topic] = await self._backlog.hear(topic, place, mark, self.echoes.hear)

    async def next_batch(self, inbox: Inbox) -> Batch | None:
        ledger = self.ledger
        if batch := inbox.take(self._partition, ledger.next_offset):
            return batch
        # Messages before a crash, those that Faust dropped, or only a transaction's marker.
        stop = max(inbox.end(self._partition), self.delivered, self.overdue)
        if stop <= ledger.next_offset:
            return None
        try:
            return await self._backlog.read(self._partition, ledger.next_offset, stop)
        except OffsetOutOfRangeError:
            await self._skip_expired()
            return None

    async def missed_batch(self) -> Batch | None:
        """The next of the messages that mended gates have not had."""
        ledger = self.ledger
        if not (gates := self._mended()):
            return None
        first = min(ledger.behind[gate].offset for gate in gates)
        try:
            return await self._backlog.read(self._partition, first, ledger.next_offset, gates)
        except OffsetOutOfRangeError:
            oldest = await self._backlog.oldest(self._partition)
        for gate in gates:
            if (behind := ledger.behind[gate]).offset < oldest:
                log.warning("Gate %s goes on without its oldest messages, which expired", gate)
                ledger.behind[gate] = replace(behind, first=oldest, offset=oldest)
        return None

    async def checkpoint(self) -> None:
        ledger = self.ledger
        if ledger.next_offset >= self.echoes.until_offset and not self._mended():
            self.echoes.forget()
        # The marks stay for as long as another crash would have to find the same echoes.
        if not self.echoes:
            ledger.marks = dict(self.echoes.ends)
        await ledger.checkpoint()
        self.due_s = time.monotonic() + CHECKPOINT_S

    def _mended(self) -> frozenset[str]:
        return mended_gates(self._roster, self.ledger)

    async def _skip_expired(self) -> None:
        ledger = self.ledger
        first = await self._backlog.resume_at(self._partition, ledger.next_offset)
        if lost := first - ledger.next_offset:
            log.warning(
                "Partition %d: going on without %d expired message(s)", self._partition, lost
            )
            ledger.next_offset, self.due_s = first, 0.0
