"""Clusters news by story in one pass: tf-idf vectors, compared with the centroids of the live stories.

Start at `tracker`, which hands new texts to `runs` and every other message to `assigner`. Both take the same steps:

- `labels`, `marks` and `terms` turn a text into terms, and `frequencies` weighs them. `encoding` makes a vector, and
  `vector_means` and `projection` make it ready.
- `postings` and `neighbours` find candidate stories. `choice` picks one, by the `evidence` of its `signs` and their
  `weights`. `centroids` adds the document, and `splitting` sees whether the story has become two.
- `clock` says when a story is over, and `lifecycle` makes the events. `wording` gives them a title, from `headlines`,
  and terms, from `keywords`. `past` says which story a new one follows.
- `state` is all that is stored, and in it `store` and `table` hold the stories.
"""

from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.tracker import Stories

__all__ = ["Arrival", "Stories"]
