"""The rules: every choice that has changed between releases, as one table.

An index stores the version of the rules that built it, and goes on with that row. Code asks for a switch by name, and
never compares versions. No function has a default for them, because the wrong row silently misreads an old index.

Only what is stored has switches. What `news` and stories decide from it is the same code for every row, since a release
may correct a decision for old indexes too.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, slots=True)
class Stored:
    """How a document becomes keys, records and terms. A released row never changes, or stored ones would not match."""

    folds_spelling: bool
    """Variants that readers take for one word, such as Arabic with and without vowel marks, are one word."""
    finds_hidden_articles: bool
    """HTML keeps an article in a side panel or in <noscript>, and the pictures and links of a post with no text."""
    reads_bodies: bool
    """A record with a `title` and a `body` is compared by both, and not by its title alone."""
    reads_nested_ids: bool
    """MongoDB's `_id` and a Kafka key such as `{"id": 7}` name the document."""
    has_excerpt_keys: bool
    """Containment has the keys of `measures/excerpt_keys.py`, whose cost stays linear."""
    marks_terms: bool
    """A story's terms are whole words that are marked as names, figures and title words, without the outlet's name."""
    centres_vectors: bool
    """A story's vectors have the stream's mean taken out."""
    strips_story_text: bool
    """A story's terms leave out standing text, and a title's ending that looks like an outlet's name."""
    keeps_outward_links: bool
    """A short post in a feed, or in HTML under `news`, ends in its one link to another site."""
    shapes_news: bool
    """A news record has each word's shape, its passages, its source and its media, and standing text is learnt."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Rules:
    version: int
    stored: Stored


_ROWS = (
    Rules(
        version=1,
        stored=Stored(
            folds_spelling=False,
            finds_hidden_articles=False,
            reads_bodies=False,
            reads_nested_ids=False,
            has_excerpt_keys=False,
            marks_terms=False,
            centres_vectors=False,
            strips_story_text=False,
            keeps_outward_links=False,
            shapes_news=False,
        ),
    ),
    Rules(
        version=2,
        stored=Stored(
            folds_spelling=True,
            finds_hidden_articles=True,
            reads_bodies=True,
            reads_nested_ids=True,
            has_excerpt_keys=True,
            marks_terms=True,
            centres_vectors=True,
            strips_story_text=False,
            keeps_outward_links=False,
            shapes_news=False,
        ),
    ),
    Rules(
        version=3,
        stored=Stored(
            folds_spelling=True,
            finds_hidden_articles=True,
            reads_bodies=True,
            reads_nested_ids=True,
            has_excerpt_keys=True,
            marks_terms=True,
            centres_vectors=True,
            strips_story_text=True,
            keeps_outward_links=True,
            shapes_news=True,
        ),
    ),
)
RULES_BY_VERSION = {row.version: row for row in _ROWS}
NEWEST_RULES = _ROWS[-1]
"""For a new index."""
