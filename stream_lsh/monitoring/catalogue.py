"""Every metric that a worker exports. The table in docs/reference/monitoring.md is generated from this."""

from dataclasses import dataclass
from typing import Literal

from stream_lsh.engine.outcome import MessageStatus
from stream_lsh.errors import DocumentError

PREFIX = "stream_lsh_"


@dataclass(frozen=True)
class Definition:
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    help: str
    label: str | None = None
    values: tuple[str, ...] = ()
    """All that the label can be. Each is exported from the start, so that `rate` sees its first increase."""
    bounds: tuple[float, ...] = ()
    """A histogram's upper bounds."""


OUTCOMES = tuple(status.name.lower() for status in MessageStatus)
STEPS = ("decode", "sketch", "match", "commit", "apply", "find", "recall")
RECALL_RESULTS = ("found", "missed", "crowded")

CATALOGUE = (
    Definition("documents_total", "counter", "Messages processed, each counted once committed.", "outcome", OUTCOMES),
    Definition("pairs_total", "counter", "Duplicate events published."),
    Definition("pair_reasons_total", "counter", "The same by reason, or `score` if the measure gives none.", "reason"),
    Definition("retractions_total", "counter", "Pairs that an edit, append or delete ended."),
    Definition(
        "pair_similarity",
        "histogram",
        "Similarities of the published pairs. For a distance measure, 1 - distance / radius.",
        bounds=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99, 1.0),
    ),
    Definition("candidates_total", "counter", "Candidates that the buckets gave."),
    Definition("verifications_total", "counter", "Pairs of documents scored exactly."),
    Definition(
        "recall_pairs_total",
        "counter",
        "True pairs that brute force saw in a sample, by what the index did with them.",
        "result",
        RECALL_RESULTS,
    ),
    Definition("recall_target_ratio", "gauge", "The --recall setting."),
    Definition("truncated_total", "counter", "Messages whose pairs were cut at --max-matches."),
    Definition("bounded_documents_total", "counter", "Documents compared with only the newest of a crowded bucket."),
    Definition("late_documents_total", "counter", "Documents so far behind stream time that partners may be gone."),
    Definition("dead_letters_total", "counter", "Messages refused.", "cause", (*DocumentError.CAUSES, "unpublishable")),
    Definition("input_lost_total", "counter", "Input offsets that fell out of retention before they were read."),
    Definition(
        "step_seconds_total", "counter", "Time in each step. Steps on different threads overlap.", "step", STEPS
    ),
    Definition(
        "latency_seconds",
        "histogram",
        "From a message's Kafka timestamp to the commit of its events, estimated from a sample of each batch.",
        bounds=(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0, 1800.0, 10800.0),
    ),
    Definition("consumer_lag", "gauge", "Committed input offsets that the group has not processed.", "topic"),
    Definition("transaction_aborts_total", "counter", "Times that Kafka interrupted the work, which was then redone."),
    Definition("index_documents", "gauge", "Live documents in this worker's state folder."),
    Definition("index_bytes", "gauge", "The size on disk of this worker's index."),
    Definition("expired_documents_total", "counter", "Documents that the window removed from this worker's index."),
    Definition("live_stories", "gauge", "Stories that are open. 0 on all but the leader, and until its first batch."),
    Definition("leader", "gauge", "1 on the worker that decides and commits, and 0 on the others."),
    Definition("shards", "gauge", "Shards that this worker answers for. Without --shards, 1 on the leader."),
    Definition("warm_shards", "gauge", "Shards of which this worker, as a spare, has a restored copy."),
    Definition("ready", "gauge", "1 once the index is restored, as /readyz says."),
    Definition("restore_remaining_offsets", "gauge", "Changelog offsets that a restore has yet to replay."),
)

HTTP_REQUESTS = Definition("http_requests_total", "counter", "HTTP requests answered.", "route, status")
HTTP_SECONDS = Definition(
    "http_request_seconds",
    "histogram",
    "From a request's headers to the start of its answer.",
    "route",
    bounds=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0),
)
SERVER_CATALOGUE = (HTTP_REQUESTS, HTTP_SECONDS)
"""The HTTP server counts these itself."""
