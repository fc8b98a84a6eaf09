"""Clusters news by story in one pass: tf-idf vectors, compared with the centroids of the live stories.

`terms` and `projection` turn a document into terms, and `frequencies` weighs them. `postings` finds candidate stories,
`centroids` scores them, and `clock` says when one is over. `roster` keeps the stories, and `tracker` runs it all.
"""

from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.tracker import Stories

__all__ = ["Arrival", "Stories"]
