"""The contract's events by brute force: every document is compared with every other, as Python sets."""

from dataclasses import dataclass

from tests import twins


@dataclass
class Known:
    seq: int
    text: str
    ts: int
    shingles: frozenset
    whole: bool
    passed: bool = False
    kept: bool = False
    original: str | None = None


class BruteForce:
    """For messages whose `ts` are whole seconds and never fall. Events are tuples; see `simplified`."""

    def __init__(self, threshold, shingle, window_s=None, max_matches=20):
        self.threshold, self.shingle, self.window_s, self.max_matches = threshold, shingle, window_s, max_matches
        self.known, self.pairs, self.seq = {}, set(), 0

    def process(self, document):
        self.seq += 1
        if self.window_s:
            self.known = {name: each for name, each in self.known.items() if document.ts - each.ts <= self.window_s}
            self.pairs = {pair for pair in self.pairs if set(pair) <= set(self.known)}
        name = (document.scope, document.id)
        before = self.known.pop(name, None)
        if document.op == "delete":
            return [*self.retract(name, {}), ("verdict", document.id, "deleted", None)] if before else []
        appended = document.op == "append" and before is not None
        text = before.text + document.text if appended else document.text
        new = Known(self.seq, text, document.ts, twins.shingles(text, self.shingle), not appended)
        if document.op == "upsert" and before and before.whole and before.text == text:
            new.kept, new.original, self.known[name] = before.kept, before.original, new
            return []

        others = {other: each for other, each in self.known.items() if other[0] == document.scope}
        scores = {other: twins.jaccard(new.shingles, each.shingles) for other, each in others.items()}
        matches = sorted(
            (other for other, score in scores.items() if score >= self.threshold),
            key=lambda other: (-scores[other], others[other].seq),
        )
        events = self.retract(name, matches)
        paired = [other for other in matches if {(name, other), (other, name)} & self.pairs]
        leads = before and before.kept and any(others[other].original == document.id for other in paired)
        original = None if leads else next((other for other in matches if others[other].kept), None)
        new.kept, new.original = bool(new.shingles) and not original, original and original[1]
        self.known[name] = new

        fresh = [other for other in matches if other not in paired]
        reported = fresh[: self.max_matches]
        if original in fresh and original not in reported:
            reported[-1] = original
        for other in reported:
            self.pairs.add((name, other))
            cluster = new.original or document.id
            events.append(("duplicate", document.id, other[1], scores[other], cluster, len(fresh) > len(reported)))
        status = "duplicate" if original else "unique" if new.shingles else "empty"
        return [*events, ("verdict", document.id, status, new.original)]

    def retract(self, name, matches):
        ended = {pair: pair[pair[0] == name] for pair in self.pairs if name in pair}
        ended = sorted((self.known[other].seq, pair) for pair, other in ended.items() if other not in matches)
        self.pairs -= {pair for _, pair in ended}
        return [("retracted", pair[0][1], pair[1][1]) for _, pair in ended]


def simplified(event):
    if event.type == "duplicate":
        return event.type, event.id, event.duplicate_of, event.similarity, event.cluster, event.truncated
    if event.type == "retracted":
        return event.type, event.id, event.duplicate_of
    return event.type, event.id, event.status, event.duplicate_of
