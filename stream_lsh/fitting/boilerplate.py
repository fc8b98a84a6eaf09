"""Stop shingles: those of passages that recur around many different contents.

Being frequent is not enough, because a wire story is frequent too. What sets a footer apart is that the documents
which carry it each have a passage of their own. So each document votes for the long recurring passages in it:

- It has no vote without a passage of its own, one that is several times rarer than the recurring one. Copies with
  scattered edits or a byline have none.
- Its vote counts fully if it is mostly its own. If it is mostly the recurring passage, it may be a reprint with a
  new introduction, and its vote counts a fifth.
- Documents that have the same content of their own share one vote.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures import bags
from stream_lsh.measures.features import shingles_in
from stream_lsh.rules import Rules
from stream_lsh.text.shingles import Shingler

VOTES = 10
"""What a stop shingle needs: 10 documents that are mostly their own, or 50 that are not."""
_DOUBTFUL_VOTE = 0.2
_TURNOUT = 0.2
"""The least share of its documents that must vote for a shingle."""
_RARER = 4
_PASSAGE_WORDS = 10
_OWN_WORDS, _AMONG_WORDS = 8, 14


class _Lengths(NamedTuple):
    """In shingles: the least recurring passage, and how many of a document's own must stand among how many."""

    passage: int
    own: int
    among: int


def stop_shingles(texts: Sequence[str], shingle: str, rules: Rules) -> np.ndarray:
    """Sorted uint64."""
    shingler = Shingler.of(shingle, rules)
    hashes = shingler.shingle(list(dict.fromkeys(texts))).hashes
    distinct, frequencies = document_frequencies(hashes)
    places = np.searchsorted(distinct, hashes.data)
    votes, voters = np.zeros(len(distinct)), np.zeros(len(distinct), np.int64)
    # A changed word changes every shingle that overlaps it.
    own, among = (shingles_in(words, shingle) + 2 * (shingler.size - 1) for words in (_OWN_WORDS, _AMONG_WORDS))
    lengths = _Lengths(max(shingles_in(_PASSAGE_WORDS, shingle), 1), own, among)
    least = VOTES
    while least <= frequencies.max(initial=0):
        _vote(places, hashes.offsets, frequencies[places], least, lengths, votes, voters)
        least *= 2
    return distinct[(votes >= VOTES - 1e-6) & (voters >= _TURNOUT * frequencies)]


def document_frequencies(hashes: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """The distinct hashes, sorted, and in how many rows each is."""
    distinct, frequencies = np.unique(bags.count(hashes).hashes.data, return_counts=True)
    return distinct, frequencies.astype(np.int64)


def stopped_shares(texts: Sequence[str], shingle: str, stop: np.ndarray, rules: Rules) -> np.ndarray:
    """For each text, the share of its shingles that are stop shingles."""
    hashes = Shingler.of(shingle, rules).shingle(texts).hashes
    stopped = np.bincount(hashes.owners, np.isin(hashes.data, stop), len(texts))
    return stopped / np.maximum(hashes.lengths, 1)


@kernel
def _vote(
    places: np.ndarray,
    offsets: np.ndarray,
    frequencies: np.ndarray,
    least: int,
    lengths: _Lengths,
    votes: np.ndarray,
    voters: np.ndarray,
) -> None:
    """Votes for the shingles that are in `least` to twice as many documents. `frequencies` run beside `places`."""
    passage, own, among = lengths
    last_voter = np.full(len(votes), -1)
    for i in range(len(offsets) - 1):
        shingles, counts = places[offsets[i] : offsets[i + 1]], frequencies[offsets[i] : offsets[i + 1]]
        weight, start = _weight(counts, least // _RARER, own, among), 0
        for end in range(len(counts) + 1 if weight else 0):
            if end < len(counts) and counts[end] > least // 2:
                continue
            for at in range(start, end if end - start >= passage else start):
                if least <= counts[at] < 2 * least and last_voter[shingles[at]] != i:
                    last_voter[shingles[at]] = i
                    votes[shingles[at]] += weight
                    voters[shingles[at]] += 1
            start = end + 1


@kernel
def _weight(counts: np.ndarray, rare: int, own: int, among: int) -> float:
    """A document's vote. It needs `own` rare shingles within some run of `among`."""
    total = recent = densest = 0
    shares = 0.0
    for at in range(len(counts)):
        is_own = counts[at] <= rare
        total += is_own
        shares += is_own / counts[at]
        recent += int(is_own) - int(at >= among and counts[at - among] <= rare)
        densest = max(densest, recent)
    if densest < own:
        return 0.0
    return shares / total * (1.0 if 2 * total >= len(counts) else _DOUBTFUL_VOTE)
