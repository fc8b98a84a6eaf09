"""Standing text: what a source repeats, such as footers, blurbs and labels. It is learnt from the stream."""

from stream_lsh.standing.stripping import StandingText

__all__ = ["StandingText"]
