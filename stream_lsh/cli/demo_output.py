"""The demo's results, laid out for a terminal."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from stream_lsh.documents import Document, texts_of
from stream_lsh.events import Duplicate, Event, Retracted, Story, Verdict
from stream_lsh.settings import Settings
from stream_lsh.text.differences import differences
from stream_lsh.text.printable import printable

MOST_CLUSTERS, MOST_PAIRS_EACH, MOST_STORIES, MOST_HEADLINES = 20, 4, 6, 5
_MOST_COMPARED = 2000  # characters: comparing is quadratic

Name = tuple[str | None, str]
"""A scope and an id."""
Versions = dict[Name, list[Document]]


def show(documents: Sequence[Document], events: Sequence[Event], settings: Settings) -> None:
    """Print the pairs, retractions and stories. The length is bounded, and a document's text is never markup."""
    versions: Versions = defaultdict(list)
    for document in documents:
        versions[document.scope or None, str(document.id)].append(document)
    order = {name: place for place, name in enumerate(versions)}
    about_ids = sorted((e for e in events if not isinstance(e, Story)), key=lambda e: order.get((e.scope, e.id), 0))
    pairs = [event for event in about_ids if isinstance(event, Duplicate)]
    retractions = [event for event in about_ids if isinstance(event, Retracted)]
    verdicts = [event for event in about_ids if isinstance(event, Verdict)]
    merges = {(e.scope, e.story): e.merged_into for e in events if isinstance(e, Story) and e.merged_into}

    console = Console(highlight=False, markup=False, emoji=False)
    bound = "at most" if settings.is_distance else "at least"
    rule = (
        f"{settings.measure} copies with their reasons"
        if any(pair.reason for pair in pairs)
        else f"{settings.measure} {bound} {settings.limit:g}"
    )
    for title, table in (
        (f"Pairs: {rule}, verified", _pairs(pairs, versions)),
        ("Retracted: a later message ended the pair", _retractions(retractions, versions)),
        ("Stories: one event in different words", _stories(verdicts, merges, versions)),
    ):
        if table.row_count:
            console.print(Text(f"\n{title}", "bold"), table, sep="")
    statuses = ", ".join(f"{count:,} {status}" for status, count in Counter(v.status for v in verdicts).most_common())
    console.print(f"\nMessages: {len(verdicts):,} ({statuses or 'none'}). Pairs: {len(pairs):,}.", style="bold")
    console.print("Next: `stream-lsh watch URL` for feeds, `dedup FILE` for files, `worker` for your Kafka.")


def _table(*headers: str) -> Table:
    """The last column takes the room that is left."""
    columns = [Column(header, no_wrap=True, max_width=24) for header in headers[:-1]]
    return Table(
        *columns, Column(headers[-1], no_wrap=True, ratio=1), box=box.SIMPLE_HEAD, expand=True, show_edge=False
    )


def _line(text: str, style: str = "") -> Text:
    return Text(printable(" ".join(text[:300].split())), style)


def _headline(versions: Sequence[Document], which: int = 0) -> str:
    return (versions[which].title or versions[which].text or "") if versions else ""


def _pairs(pairs: Sequence[Duplicate], versions: Versions) -> Table:
    clusters: dict[Name, list[Duplicate]] = defaultdict(list)
    firsts: dict[Name, str] = {}  # an update is its own cluster, but is shown under what it updates
    for pair in pairs:
        earlier = pair.duplicate_of if pair.cluster == pair.id else pair.cluster
        first = firsts.setdefault((pair.scope, pair.id), firsts.get((pair.scope, earlier), earlier))
        clusters[pair.scope, first].append(pair)
    score_header = "score, reason" if any(pair.reason for pair in pairs) else "score"
    table = _table("id", "duplicate of", score_header, "headline, and what differs")
    for name, members in list(clusters.items())[:MOST_CLUSTERS]:
        table.add_row(_line(name[1], "bold"), "", "", _line(_headline(versions[name]), "bold"))
        members.sort(key=lambda pair: pair.duplicate_of != name[1])
        for pair in members[:MOST_PAIRS_EACH]:
            score = pair.distance if pair.similarity is None else pair.similarity
            change = _change(versions[pair.scope, pair.duplicate_of], versions[pair.scope, pair.id])
            table.add_row(_line(pair.id), _line(pair.duplicate_of), f"{score:.3f} {pair.reason or ''}".strip(), change)
        _note_the_rest(table, len(members) - MOST_PAIRS_EACH)
    _note_the_rest(table, sum(map(len, list(clusters.values())[MOST_CLUSTERS:])))
    return table


def _note_the_rest(table: Table, count: int) -> None:
    if count > 0:
        table.add_row(*[""] * (len(table.columns) - 1), Text(f"and {count:,} more", "dim"))


def _change(before: Sequence[Document], after: Sequence[Document]) -> Text:
    """The words, or in a script without spaces the characters, that were taken out and put in."""
    if len(before) != 1 or len(after) != 1:
        return Text("(one was edited)", "dim")
    texts = texts_of([before[0], after[0]])
    old, new = differences(*(text[:_MOST_COMPARED] for text in texts))
    parts = [_line(f"-{run.text}", "red") for run in old if run.kind == "different"]
    parts += [_line(f"+{run.text}", "green") for run in new if run.kind == "different"]
    if parts or not texts[0]:
        return Text(" ").join(parts)
    is_whole = max(map(len, texts)) <= _MOST_COMPARED or texts[0] == texts[1]
    return Text("(the same words)" if is_whole else "(the same beginning)", "dim")


def _retractions(retractions: Sequence[Retracted], versions: Versions) -> Table:
    table = _table("id", "duplicate of", "now")
    for each in retractions[:MOST_PAIRS_EACH]:
        edited = max(versions[each.scope, each.id], versions[each.scope, each.duplicate_of], key=len)
        table.add_row(_line(each.id), _line(each.duplicate_of), _line(_headline(edited, -1) or "(deleted)"))
    _note_the_rest(table, len(retractions) - MOST_PAIRS_EACH)
    return table


def _stories(verdicts: Sequence[Verdict], merges: dict[Name, str], versions: Versions) -> Table:
    """The largest stories that have more than one kept document. Their duplicates are left out."""
    stories: dict[Name, list[Name]] = defaultdict(list)
    for name, verdict in {(verdict.scope, verdict.id): verdict for verdict in verdicts}.items():
        if verdict.status == "unique" and (story := verdict.story):
            for _ in merges:
                story = merges.get((verdict.scope, story), story)
            stories[verdict.scope, story].append(name)
    wide = sorted((story for story in stories.items() if len(story[1]) > 1), key=lambda story: -len(story[1]))
    table = _table("story", "id", "headline")
    for (_, story), names in wide[:MOST_STORIES]:
        for row, name in enumerate(names[:MOST_HEADLINES]):
            table.add_row(_line("" if row else story, "bold"), _line(name[1]), _line(_headline(versions[name], -1)))
        _note_the_rest(table, len(names) - MOST_HEADLINES)
    if len(wide) > MOST_STORIES:
        table.add_row(Text(f"{len(wide) - MOST_STORIES:,} more", "dim"))
    return table
