"""Clusters news by story in one pass: tf-idf vectors, compared with the centroids of the live stories.

Start at `tracker`, which hands new texts to `runs` and every other message to `assigner`. Both take the same steps:

- `marks` and `terms` turn a text into terms, or `vector_means` and `projection` a vector. `frequencies` weighs them.
- `postings` finds candidate stories. `choice` picks one, by `agreement` and `weights`. `centroids` adds the document.
- `clock` says when a story is over, and `lifecycle` makes the events. `wording` gives them a title, from `headlines`,
  and terms, from `keywords`.
- `state` is all that is stored, and in it `store` and `table` hold the stories.
"""

from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.tracker import Stories

__all__ = ["Arrival", "Stories"]
