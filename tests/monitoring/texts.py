"""Texts whose similarities are known."""

from stream_lsh import Document


def words(topic, count=60):
    return " ".join(f"t{topic}w{number}" for number in range(count))


def originals_then_copies(count):
    """Each copy has Jaccard 54/62 with its original, and shares nothing with any other document."""
    originals = [Document(id=f"o{n}", text=words(n)) for n in range(count)]
    return originals + [Document(id=f"c{n}", text=f"{words(n, 56)} a b c d") for n in range(count)]
