"""The signs by which a document joins a story. `evidence` measures them, and `weights` says what each counts."""

from typing import NamedTuple

import numpy as np


class Evidence(NamedTuple):
    """The signs that a document is about a story's event, or the weight of each. It is, if the products sum above 0."""

    always: float = 0.0
    low_score: float = 0.0
    """`score`, up to 0.45. It counts against, which flattens the gain from likeness until that is beyond doubt."""
    likeness: float = 0.0
    """The cosine with the centroid, in which the greatest part counts half."""
    mean_likeness: float = 0.0
    """With the story's documents. Unlike that with the centroid, it falls as a story takes in other events."""
    beyond_phrase: float = 0.0
    """What is left of the cosine without the best word and all that only continues a phrase."""
    plain_words: float = 0.0
    """What is left of it without the names."""
    rare_words: float = 0.0
    """What is left of it if each term is divided among the stories that have had it."""
    same_figure: float = 0.0
    """The titles have a figure in common, and a name."""
    subject_only: float = 0.0
    """All that they share is one word, or names and the word after each. It fades with `repetition` and `foreign`."""
    cold_subject: float = 0.0
    """That, times `cold`."""
    rival: float = 0.0
    """The best score of another story."""
    crowd: float = 0.0
    """The eighth-best score."""
    age: float = 0.0
    """The time between the document and the story's mean."""
    length: float = 0.0
    """Of the document. Long texts share more by chance."""
    newcomer: float = 0.0
    """1 divided by the story's documents."""
    cohesion: float = 0.0
    """How alike the story's documents are. A close story asks as much of the next."""
    cold: float = 0.0
    """How few documents the stream has had. Until it has had some, common words look rare."""
    repetition: float = 0.0
    """The share of the stream's documents that have joined a story."""
    repeated_size: float = 0.0
    """That, times the story's size from 0 to 1."""
    repeated_likeness: float = 0.0
    """And times `likeness`."""
    own_names: float = 0.0
    """Each title has names of its own, and what they share is not names."""
    other_names: float = 0.0
    """Each title has sure names, and none is shared."""
    other_figures: float = 0.0
    """They are alike in plain words, and each has names and figures of its own."""
    refilled: float = 0.0
    """In the same place the titles have different figures, and their names differ too."""
    other_subject: float = 0.0
    """The titles open with different names, and go on in the same phrases."""
    foreign: float = 0.0
    """How sure it is that the document is in another language than the story's first."""
    vector: float = 0.0
    """The cosine of the document's vector and the story's mean vector."""
    mean_vector: float = 0.0
    """The mean of its cosines with those of the story's documents."""
    long_vector: float = 0.0
    """`vector` times `length`."""
    vector_rival: float = 0.0
    """The best `mean_vector` of another story."""
    vector_crowd: float = 0.0
    """The eighth best."""
    foreign_vector: float = 0.0
    """`vector` times `foreign`, so that the vector weighs more where words cannot match."""
    score: float = 0.0
    """The likeness, discounted for age. Only vectors that stand in for words are judged by it."""


class Weights(NamedTuple):
    """As the kernels take them."""

    words: np.ndarray
    combined: np.ndarray
    """Each is float64: the weight of each sign, and then the margin for merging."""
    split_bar: float
    split_contrast: float
