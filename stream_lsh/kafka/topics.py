"""Finding topics and their settings, and creating those that are missing."""

import logging
import re
import time
from collections.abc import Mapping, Sequence

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigResource
from confluent_kafka.cimpl import NewTopic

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import SettingsError, StreamLshError

log = logging.getLogger(__name__)
TopicConfig = Mapping[str, str]
Preferences = Mapping[str, Sequence[str]]
"""Settings that a topic can do without, each with its values from best to worst."""

TIMEOUT_S = 30.0
BROKER_DEFAULT = -1
LARGEST_MESSAGE = MAX_MESSAGE_BYTES + 2**20
ROOMY_SIZES = (LARGEST_MESSAGE, 8 * 2**20, 2 * 2**20)
"""Values to try for `max.message.bytes`. Managed services allow about 8 MiB."""
_CONFIG_TIMEOUT_S = 5.0
_UNKNOWN = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)
_BAD_SETTINGS = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)


def ensure_topic(
    admin: AdminClient,
    name: str,
    partitions: int,
    config: TopicConfig | None = None,
    preferences: Preferences | None = None,
) -> int:
    """Create the topic unless it exists, and return its number of partitions once each has a leader.

    A new topic gets `partitions` (which may be `BROKER_DEFAULT`), `config`, and as much of `preferences` as the broker
    allows. It is replicated as the broker does by default. An existing topic needs no permission to create.
    """
    if not topic_exists(admin, name):
        if is_on_mock(admin, name):
            _create_on_mock(admin, name)
        else:
            _create(admin, name, partitions, config or {}, preferences or {})
    return wait_for_leaders(admin, name)


def topic_exists(admin: AdminClient, name: str) -> bool:
    """Raises if this user may not know."""
    error = _look_up(admin, name).topics[name].error
    return error is None or error.code() not in _UNKNOWN


def wait_for_leaders(admin: AdminClient, name: str) -> int:
    """Return the topic's number of partitions once each has a leader."""
    deadline = time.monotonic() + TIMEOUT_S
    while time.monotonic() < deadline:
        partitions = _look_up(admin, name).topics[name].partitions
        if partitions and all(partition.leader >= 0 for partition in partitions.values()):
            return len(partitions)
        time.sleep(0.05)
    raise StreamLshError(f"Topic {name} has a partition without a leader after {TIMEOUT_S:g} s. Check the brokers.")


def topic_config(admin: AdminClient, name: str) -> TopicConfig:
    """The settings in force, the broker's defaults included. Nothing if this user may not ask, or Kafka is silent."""
    try:
        (answer,) = admin.describe_configs([ConfigResource("topic", name)], request_timeout=_CONFIG_TIMEOUT_S).values()
        return {key: entry.value for key, entry in answer.result().items() if entry.value is not None}
    except KafkaException as error:
        log.debug("Cannot read the configuration of %s: %s", name, error.args[0].str())
        return {}


def is_on_mock(admin: AdminClient, name: str) -> bool:
    """Whether this topic's broker is librdkafka's built-in one, on which the demo runs."""
    return (_look_up(admin, name).cluster_id or "").startswith("mockCluster")


def config_text(config: TopicConfig) -> str:
    """As Kafka's tools take it."""
    return ",".join(f"{key}=[{value}]" if "," in value else f"{key}={value}" for key, value in config.items())


def _look_up(admin: AdminClient, name: str) -> ClusterMetadata:
    """The brokers, and this one topic."""
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise SettingsError(
            f"{name!r} cannot name a topic. Use up to 249 letters, digits, dots, hyphens and underscores."
        )
    try:
        cluster = admin.list_topics(name, timeout=TIMEOUT_S)
    except KafkaException as error:
        raise StreamLshError(f"Cannot look up topic {name}: {error.args[0].str()}. Check the brokers.") from None
    problem = cluster.topics[name].error
    if problem is not None and problem.code() not in (*_UNKNOWN, KafkaError.LEADER_NOT_AVAILABLE):
        raise StreamLshError(f"Cannot use topic {name}: {problem.str()}. Check this user's permissions.")
    return cluster


def _create_on_mock(admin: AdminClient, name: str) -> None:
    """It has no CreateTopics, but makes any topic that a client with default settings asks about."""
    addresses = ",".join(f"{broker.host}:{broker.port}" for broker in _look_up(admin, name).brokers.values())
    AdminClient({"bootstrap.servers": addresses}).list_topics(name, timeout=TIMEOUT_S)


def _create(admin: AdminClient, name: str, partitions: int, config: TopicConfig, preferences: Preferences) -> None:
    def attempt(further: TopicConfig, *, validate_only: bool = False) -> KafkaError | None:
        topic = NewTopic(
            name, num_partitions=partitions, replication_factor=BROKER_DEFAULT, config={**config, **further}
        )
        try:
            waits = {"request_timeout": TIMEOUT_S, "operation_timeout": TIMEOUT_S}
            admin.create_topics([topic], validate_only=validate_only, **waits)[name].result()
        except KafkaException as error:
            return error.args[0]
        return None

    best = chosen = {key: values[0] for key, values in preferences.items()}
    error = attempt(best)
    if error and error.code() in _BAD_SETTINGS and preferences:
        chosen = {}
        for key, values in preferences.items():
            allowed = (value for value in values if not attempt(chosen | {key: value}, validate_only=True))
            if (value := next(allowed, None)) is not None:
                chosen[key] = value
        error = attempt(chosen)
        if error and chosen:  # a service may check less in a dry run
            error = attempt(chosen := {})
    if error is None:
        lacking = {key: value for key, value in best.items() if chosen.get(key) != value}
        log.info("Created topic %s%s.", name, f", for which Kafka refused {config_text(lacking)}" if lacking else "")
    elif error.code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was quicker
        raise _cannot_create(name, partitions, config, error)


def _cannot_create(name: str, partitions: int, config: TopicConfig, error: KafkaError) -> StreamLshError:
    """The advice names only what the topic must have, and is never to do by hand what the broker has just refused."""
    needs = f"{'any number of' if partitions == BROKER_DEFAULT else partitions} partitions"
    needs += "".join(f", {key}={value}" for key, value in config.items())
    if error.code() in _BAD_SETTINGS:
        remedy = f"It needs only {needs}. Ask who runs this cluster to allow that, or to create it for you."
    else:
        remedy = f"Create it yourself ({needs}), or let this user create and describe it."
    return StreamLshError(f"Cannot create topic {name}: {error.str().rstrip('.')}.\n{remedy}")
