"""The fleet's topics: their names, their creation, and where each gate's messages go."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import astuple, dataclass

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from aiokafka.partitioner import DefaultPartitioner

from schemas.errors import InputError
from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.refusals import refusal
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS

STATE_TABLE = "state"
# For states and dead letters, which can outgrow Kafka's default of 1 MiB.
LARGEST_RECORD_BYTES = 16 * 2**20
# Kafka's codes for a topic, a group and the cluster.
_NOT_AUTHORIZED = (29, 30, 31)

# Failures are reported once, in our words, and not once more for each attempt in aiokafka's.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Topics:
    readings: str
    estimates: str
    alerts: str
    dead_letters: str
    changelog: str
    positions: str
    status: str
    alert_records: str

    @classmethod
    def named(cls, prefix: str) -> "Topics":
        changelog = f"{STATE_TABLE}-changelog"
        endings = ("readings", "estimates", "alerts", "dead-letters", changelog, "positions")
        return cls(*(f"{prefix}-{ending}" for ending in (*endings, "status", "alert-records")))


def home_partition(gate: str, partitions: int) -> int:
    """The partition that keeps a gate's state: where Kafka's Java client sends its key."""
    every = list(range(partitions))
    return DefaultPartitioner()(gate.encode(), every, every)


@asynccontextmanager
async def reaching(kafka: KafkaSettings, timeout_s: float | None) -> AsyncIterator[None]:
    """Turns Kafka's failures, and its silence, into a message for the user."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except (KafkaError, OSError) as error:
        if reason := _forbidden(error) or await refusal(kafka):
            raise InputError(f"Kafka at {kafka.servers}: {reason}") from error
        silent = isinstance(error, TimeoutError)
        cause = f"no answer within {kafka.timeout_s:g} s" if silent else str(error).rstrip(".")
        raise InputError(
            f"Kafka at {kafka.servers}: {cause}. Check that it runs (`make stack-up` starts one "
            "on this machine), and `servers` under [kafka] in the settings."
        ) from error


def _forbidden(error: Exception) -> str | None:
    if getattr(error, "errno", None) in _NOT_AUTHORIZED and isinstance(error, KafkaError):
        return (
            f"it does not allow this user to do that ({error}). Ask its administrator for the "
            "topics and the consumer group that begin with `prefix` under [kafka]."
        )
    return None


async def ensure_topics(kafka: KafkaSettings) -> int:
    """Creates the topics that are missing. Returns how many partitions the readings have."""
    topics = Topics.named(kafka.prefix)
    admin = AIOKafkaAdminClient(**client_options(kafka))
    try:
        async with reaching(kafka, kafka.timeout_s):
            await admin.start()
            counts = await _partition_counts(admin, topics)
            while missing := [name for name in astuple(topics) if name not in counts]:
                # The readings come first and alone: the others follow their count of partitions.
                names = missing if topics.readings in counts else [topics.readings]
                await _create(admin, kafka, names, counts.get(topics.readings, kafka.partitions))
                await asyncio.sleep(0.05)
                counts = await _partition_counts(admin, topics)
    finally:
        await admin.close()
    if counts[topics.changelog] != counts[topics.readings]:
        raise InputError(
            f"Kafka at {kafka.servers}: {topics.readings} has {counts[topics.readings]} partitions "
            f"and {topics.changelog} has {counts[topics.changelog]}, so gates would lose their "
            "state. Choose another `prefix` under [kafka], and ingest the history again."
        )
    return counts[topics.readings]


async def _partition_counts(admin: AIOKafkaAdminClient, topics: Topics) -> dict[str, int]:
    # Asking about a topic that is not there makes some brokers create it, with their defaults.
    present = list(set(await admin.list_topics()) & set(astuple(topics)))
    described = await admin.describe_topics(present) if present else []
    return {
        topic["topic"]: len(topic["partitions"]) for topic in described if not topic["error_code"]
    }


async def _create(
    admin: AIOKafkaAdminClient, kafka: KafkaSettings, names: list[str], partitions: int
) -> None:
    topics = Topics.named(kafka.prefix)
    replicas = kafka.replicas or min(3, len((await admin.describe_cluster())["brokers"]))
    kept = {"cleanup.policy": "delete", "retention.ms": str(round(kafka.retention_days * DAY_MS))}
    large = {"max.message.bytes": str(LARGEST_RECORD_BYTES)}
    # Only closed segments are compacted, so small ones keep a worker's start short.
    compacted = {
        "cleanup.policy": "compact",
        "segment.bytes": str(2 * LARGEST_RECORD_BYTES),
        "segment.ms": str(HOUR_MS),
    }
    # States are rewritten all the time, and old ones would soon outweigh the present ones.
    eager = {"segment.ms": str(2 * MINUTE_MS), "min.cleanable.dirty.ratio": "0.1"}
    configs = {
        topics.dead_letters: kept | large,
        topics.changelog: compacted | large | eager,
        topics.positions: compacted | large,
        topics.status: compacted | large,
        topics.alert_records: compacted,
    }
    # Whoever reads one of these reads all of it, and in one order.
    single = (topics.positions, topics.status, topics.alert_records)
    answer = await admin.create_topics(
        [
            NewTopic(
                name,
                1 if name in single else partitions,
                replicas,
                topic_configs=configs.get(name, kept),
            )
            for name in names
        ]
    )
    for name, code, *why in answer.topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            raise InputError(
                f"Kafka at {kafka.servers} refused to create the topic {name}: "
                f"{for_code(code)(*why)} Check `partitions` and `replicas` under [kafka], "
                "or ask its administrator for the topic."
            )
