"""What the topics of results already hold of the messages that a crash makes a worker repeat.

A partition's results all go to one partition of each topic, and its checkpoint marks where those
ended. Whoever takes it over reads on from the marks, and does not send the same bytes again.
"""

import hashlib
from collections import Counter


class Echoes:
    def __init__(self, until_offset: int = 0) -> None:
        # No earlier worker can have got beyond this offset of the readings.
        self.until_offset = until_offset
        # By topic: where the partition's results end at present.
        self.ends: dict[str, int] = {}
        self._held: Counter[bytes] = Counter()

    def __bool__(self) -> bool:
        return bool(self._held)

    def hear(self, value: bytes) -> None:
        self._held[_digest(value)] += 1

    def swallow(self, value: bytes) -> bool:
        """Whether the topic holds it. Each record there stands for one only."""
        if not self._held or (digest := _digest(value)) not in self._held:
            return False
        self._held[digest] -= 1
        if not self._held[digest]:
            del self._held[digest]
        return True

    def forget(self) -> None:
        self._held.clear()


def _digest(value: bytes) -> bytes:
    return hashlib.blake2b(value, digest_size=16).digest()
