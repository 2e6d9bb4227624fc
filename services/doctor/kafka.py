"""Kafka: whether it lets us in, and how the topics stand."""

import asyncio
import os
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code
from msgspec.structs import replace

from schemas.settings.fleet import KAFKA_PASSWORD_VARIABLE, KafkaSettings
from services.doctor.findings import PATIENCE_S, Finding, fault, ok, some, warning
from services.fleet.connection import client_options
from services.fleet.topics import Topics, reaching
from services.web.guard import is_loopback

_SAFE_REPLICAS = 3


@dataclass
class Cluster:
    brokers: int
    # By topic: its partitions, each with `leader`, `replicas` and `isr`.
    partitions: dict[str, list[dict[str, Any]]]
    # By topic, if this user may read it: `cleanup.policy`.
    policies: dict[str, str] = field(default_factory=dict)
    workers: int = 0
    # Why the missing topics could not be created.
    objection: str | None = None


def check_kafka(kafka: KafkaSettings) -> Iterator[Finding]:
    if kafka.sasl is None and os.environ.get(KAFKA_PASSWORD_VARIABLE):
        yield warning(
            f"{KAFKA_PASSWORD_VARIABLE} is not used. Set `sasl` and `user` under [kafka]."
        )
    cluster = asyncio.run(_survey(replace(kafka, timeout_s=min(kafka.timeout_s, PATIENCE_S))))
    how = "over TLS" if kafka.encrypted else "without encryption"
    login = f", as {kafka.user} by {kafka.sasl}" if kafka.sasl else ""
    yield ok(f"{kafka.servers} answers {how}{login}, with {cluster.brokers} broker(s).")
    hosts = [address.rpartition(":")[0].strip("[]") for address in kafka.addresses]
    if not kafka.encrypted and not all(map(is_loopback, hosts)):
        yield warning("Readings cross the network unencrypted. Set tls = true under [kafka].")
    yield from judge(kafka, cluster)


def judge(kafka: KafkaSettings, cluster: Cluster) -> Iterator[Finding]:
    topics, present = Topics.named(kafka.prefix), cluster.partitions
    missing = [name for name in astuple(topics) if name not in present]
    absent = f"{len(missing)} topic(s) are not there: {some(missing)}."
    if cluster.objection:
        yield fault(
            f"{absent} Kafka would not create them ({cluster.objection}). Check `partitions` and "
            "`replicas` under [kafka], or ask its administrator for the topics and the rights."
        )
    elif missing:
        yield warning(
            f"{absent} `gatetwin worker` creates them. If it has run, check `prefix` under [kafka]."
        )
    if present:
        yield from _judge_layout(kafka, topics, cluster)
        yield from _judge_copies(cluster)
    if cluster.workers:
        yield ok(f"{cluster.workers} worker(s) are in the group {kafka.prefix}.")
    else:
        yield warning(f"No worker is in the group {kafka.prefix}. Start `gatetwin worker`.")


def _judge_layout(kafka: KafkaSettings, topics: Topics, cluster: Cluster) -> Iterator[Finding]:
    counts = {name: len(partitions) for name, partitions in cluster.partitions.items()}
    readings = counts.get(topics.readings)
    if readings is not None and counts.get(topics.changelog, readings) != readings:
        yield fault(
            f"{topics.readings} has {readings} partitions and {topics.changelog} has "
            f"{counts[topics.changelog]}, so gates would lose their state. Choose another "
            "`prefix` under [kafka], and ingest the history again."
        )
    elif readings is not None:
        yield ok(f"{topics.readings} has {readings} partition(s), for as many workers at most.")
        if readings != kafka.partitions:
            yield warning(
                f"`partitions` under [kafka] is {kafka.partitions}, but counts only for a new "
                f"topic. Set it to {readings}. Never add partitions: gates would lose their state."
            )
    for name in (topics.changelog, topics.positions, topics.status, topics.alert_records):
        if cluster.policies.get(name, "compact") != "compact":
            yield fault(f"Kafka deletes old records of {name}. Set its cleanup.policy to compact.")
    if "compact" in cluster.policies.get(topics.readings, ""):
        yield fault(
            f"Kafka keeps only each gate's last message in {topics.readings}. Set its "
            "cleanup.policy to delete."
        )


def _judge_copies(cluster: Cluster) -> Iterator[Finding]:
    every = [(name, one) for name, own in sorted(cluster.partitions.items()) for one in own]
    if lost := [f"{name}/{one['partition']}" for name, one in every if one["leader"] < 0]:
        yield fault(f"No broker leads {some(lost)}. Start the brokers that are down.")
    lagging = [(name, one) for name, one in every if len(one["isr"]) < len(one["replicas"])]
    if behind := [f"{name}/{one['partition']}" for name, one in lagging]:
        yield warning(f"Copies of {some(behind)} are behind. Check the brokers that keep them.")
    copies = min((len(one["replicas"]) for _, one in every), default=0)
    if copies < min(_SAFE_REPLICAS, cluster.brokers) or copies < 2:
        yield warning(
            f"Kafka keeps {copies} copy(ies) of a topic, so a lost disk can lose readings and "
            f"state. For real gates, keep {_SAFE_REPLICAS} on as many brokers."
        )
    else:
        yield ok(f"Every topic is kept in at least {copies} copies.")


async def _survey(kafka: KafkaSettings) -> Cluster:
    admin = AIOKafkaAdminClient(**client_options(kafka))
    try:
        async with reaching(kafka, kafka.timeout_s):
            await admin.start()
        async with reaching(kafka, kafka.timeout_s):
            # Asking about a topic or a group that is not there can create a topic.
            names = sorted(
                set(await admin.list_topics()) & set(astuple(Topics.named(kafka.prefix)))
            )
            described = await admin.describe_topics(names) if names else []
            cluster = Cluster(
                len((await admin.describe_cluster())["brokers"]),
                {one["topic"]: one["partitions"] for one in described if not one["error_code"]},
                await _policies(admin, names) if names else {},
            )
            if missing := set(astuple(Topics.named(kafka.prefix))) - set(names):
                cluster.objection = await _objection(admin, kafka, sorted(missing))
            if kafka.prefix in [group for group, *_ in await admin.list_consumer_groups()]:
                (answer,) = await admin.describe_consumer_groups([kafka.prefix])
                cluster.workers = len(answer.to_object()["groups"][0]["members"])
            return cluster
    finally:
        await admin.close()


async def _objection(
    admin: AIOKafkaAdminClient, kafka: KafkaSettings, names: list[str]
) -> str | None:
    wanted = [NewTopic(name, kafka.partitions, kafka.replicas or 1) for name in names]
    for _, code, *why in (await admin.create_topics(wanted, validate_only=True)).topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            return str(for_code(code)(*why)).rstrip(".")
    return None


async def _policies(admin: AIOKafkaAdminClient, names: list[str]) -> dict[str, str]:
    asked = [
        ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None}) for name in names
    ]
    return {
        name: value
        for answer in await admin.describe_configs(asked)
        for _, _, _, name, entries in answer.resources
        for _, value, *_ in entries
    }
