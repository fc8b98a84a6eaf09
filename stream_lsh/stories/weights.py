"""The numbers that decide whether a document joins a story. `python -m benchmarks.story_weights` fits them."""

from typing import NamedTuple

from stream_lsh.settings import Settings


class Weights(NamedTuple):
    """The defaults are those of rules 1, which treat all terms alike."""

    name: float = 1.0
    """Multiplies the weight of a name."""
    number: float = 1.0
    """Multiplies the weight of a term with a digit."""
    title: float = 1.0
    """Multiplies the weight of a term of the title."""
    age: float = 1.5
    """A likeness is divided by 1 plus this, for a document a whole window from the story's mean time."""
    other_names: float = 0.0
    """How much it counts against a story that it and the document both have names, and share none."""
    other_figures: float = 0.0
    """How much it counts that they share plain words, while each has its own numbers and its own names in its title."""
    bar: float = 0.08
    """The likeness that a text of 10 terms needs. Longer texts share more by chance, so it rises with the length."""
    headline_discount: float = 0.0
    """The share of the bar that is waived for a text of no length. It fades as texts get longer."""
    newcomer_discount: float = 0.0
    """The share of the bar that is waived for a story of one document. With n documents it is an nth of that."""
    merge_bar: float = 0.3
    """The likeness at which two stories merge, if one document could join either."""
    tightness: float = 1.0
    """The user's setting, which multiplies the odds of both bars."""


FITTED = Weights(
    name=1.5,
    number=1.12,
    title=1.53,
    age=3.18,
    other_names=2.39,
    other_figures=12.0,
    bar=0.0891,
    headline_discount=0.312,
    newcomer_discount=0.288,
    merge_bar=0.191,
)
CENTRED = Weights(bar=0.056, merge_bar=0.23)
"""For centred vectors. The bars are those of rules 1 at a tightness of 0.7, since centring lowers every cosine."""


def text_weights(settings: Settings) -> Weights:
    weights = FITTED if settings.active_rules.decided.fitted_story_weights else Weights()
    return weights._replace(tightness=float(settings.story_tightness))


def vector_weights(settings: Settings) -> Weights:
    weights = CENTRED if settings.active_rules.stored.centres_vectors else Weights()
    return weights._replace(tightness=float(settings.story_tightness))
