"""The contract's events by brute force: every document is compared with every other, as Python sets."""

from dataclasses import dataclass, replace

import numpy as np

from stream_lsh.engine.clock import StreamClock
from tests import twins


@dataclass
class Known:
    seq: int
    text: str
    ts: int
    published: int
    shingles: frozenset
    whole: bool
    kept: bool = False
    original: str | None = None
    freed: bool = False
    apart: frozenset = frozenset()


class BruteForce:
    """For messages whose `ts` are whole seconds. Events are tuples; see `simplified`.

    The real clock says when a document is forgotten. It has tests of its own.
    """

    def __init__(self, threshold, shingle, window_s=None, max_matches=20, promote=False):
        self.threshold, self.shingle, self.window_s, self.max_matches = threshold, shingle, window_s, max_matches
        self.promote, self.clock = promote, StreamClock(window_s and 1000 * window_s, None)
        self.known, self.pairs, self.seq = {}, set(), -1

    def process(self, document):
        self.seq += 1
        self.forget()
        times = self.clock.fill(np.array([1000 * document.ts]), np.array([document.op in ("upsert", "append")]))
        self.clock.advance(self.seq, times, [""], ())
        self.events, self.verdicts, self.orphans = [], [], []
        name = (document.scope, document.id)
        if document.op in ("upsert", "append"):
            self.write(name, document)
        elif name in self.known:
            (self.delete if document.op == "delete" else self.keep)(name)
        self.forget()
        for orphan in self.orphans if self.promote else ():
            self.seq += 1
            if before := self.known.get(orphan):
                self.decide(orphan, replace(before, seq=self.seq), before)
        return self.events + self.verdicts

    def forget(self):
        self.known = {name: each for name, each in self.known.items() if each.seq >= self.clock.floor}
        self.pairs = {pair for pair in self.pairs if set(pair) <= set(self.known)}

    def write(self, name, document):
        before = self.known.get(name)
        if before and self.is_over_a_window(document.ts - before.ts):
            before, self.pairs = None, {pair for pair in self.pairs if name not in pair}
        appended = document.op == "append" and before is not None
        text = before.text + document.text if appended else document.text
        new = Known(self.seq, text, document.ts, document.ts, twins.shingles(text, self.shingle), not appended)
        if before:
            new.published, new.freed, new.apart = min(before.published, new.ts), before.freed, before.apart
        if document.op == "upsert" and before and before.whole and before.text == text:
            new.kept, new.original, self.known[name] = before.kept, before.original, new
        else:
            self.decide(name, new, before)

    def delete(self, name):
        self.retract(name, self.partners(name), self.known[name])
        del self.known[name]
        self.verdicts.append(("verdict", name[1], "deleted", None))

    def keep(self, name):
        others = [other for other in self.partners(name) if self.known[other].original != name[1]]
        self.retract(name, others, None)
        before = self.known[name]
        self.store(name, replace(before, seq=self.seq, freed=True, apart=before.apart | set(others)), None)

    def decide(self, name, new, before):
        others = {other: each for other, each in self.known.items() if other[0] == name[0] and other != name}
        scores = {other: twins.jaccard(new.shingles, each.shingles) for other, each in others.items()}
        alike = [other for other in others if scores[other] >= self.threshold]
        alike.sort(key=lambda other: (-scores[other], others[other].seq))
        partners = self.partners(name)
        due = [other for other in partners if not self.is_over_a_window(new.ts - others[other].ts)]
        self.retract(name, [other for other in due if other not in alike], before)
        held = [other for other in due if other in alike]
        fresh = [
            other
            for other in alike
            if not (new.freed or other in partners or self.is_over_a_window(abs(new.ts - others[other].ts)))
            and not (before and name in others[other].apart)
        ]
        leads = before and before.kept and any(others[other].original == name[1] for other in held)
        originals = (other for other in alike if others[other].kept and other in held + fresh)
        original = None if leads or new.freed else next(originals, None)
        self.store(name, new, original)

        reported = fresh[: self.max_matches]
        if original in fresh and original not in reported:
            reported[-1] = original
        for other in reported:
            self.pairs.add((name, other))
            cluster = new.original or name[1]
            self.events.append(("duplicate", name[1], other[1], scores[other], cluster, len(fresh) > len(reported)))

    def store(self, name, new, original):
        new.kept, new.original, self.known[name] = bool(new.shingles) and not original, original and original[1], new
        status = "duplicate" if original else "unique" if new.shingles else "empty"
        self.verdicts.append(("verdict", name[1], status, new.original))

    def partners(self, name):
        partners = (pair[pair[0] == name] for pair in self.pairs if name in pair)
        return sorted(partners, key=lambda other: self.known[other].seq)

    def retract(self, name, others, before):
        for other in others:
            pair = (name, other) if (name, other) in self.pairs else (other, name)
            self.pairs.remove(pair)
            self.events.append(("retracted", pair[0][1], pair[1][1]))
        if before and before.kept:
            copies = [other for other in others if self.known[other].original == name[1]]
            self.orphans = sorted(copies, key=lambda other: (self.known[other].published, self.known[other].seq))

    def is_over_a_window(self, seconds):
        return bool(self.window_s) and seconds > self.window_s


def simplified(event):
    if event.type == "duplicate":
        return event.type, event.id, event.duplicate_of, event.similarity, event.cluster, event.truncated
    if event.type == "retracted":
        return event.type, event.id, event.duplicate_of
    return event.type, event.id, event.status, event.duplicate_of
