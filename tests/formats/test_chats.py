import pytest

from stream_lsh import deduplicate
from tests.corpus.texts import story
from tests.formats.builders import lines


def chat(*texts):
    return [{"role": ("user", "assistant")[number % 2], "content": text} for number, text in enumerate(texts)]


@pytest.mark.parametrize(
    "turns",
    [
        chat("Where?", "Here."),
        chat([{"type": "text", "text": "Where?"}, {"type": "image_url", "image_url": {"url": "u"}}], None, "Here."),
        [{"from": "human", "value": "Where?"}, {"from": "gpt", "value": "Here."}],
        [{"role": "user", "parts": [{"text": "Where?"}]}, {"role": "model", "parts": ["Here."]}],
        [*chat("Where?"), {"role": "assistant", "tool_calls": [{"id": "c1", "function": {"arguments": "Here."}}]}],
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_a_chat_is_the_text_of_its_turns(read, turns, count):
    documents, refusals = read({"a.jsonl": lines([{"messages": turns}] * count)}, text_field=("messages",))
    assert ([document.text for document in documents], refusals) == (["Where?\nHere."] * count, [])


def test_another_list_of_objects_is_refused_with_paths_that_would_do(read):
    _, [refusal] = read({"a.jsonl": lines([{"id": 1, "pages": [{"words": "x"}]}])}, text_field=("pages",))
    assert "'pages.0.words'" in refusal


def test_chats_that_are_mostly_one_system_prompt_are_warned_of(read, caplog):
    for length, is_warned in ((3, False), (300, True)):
        records = [{"m": [{"role": "system", "content": story(9, length)}, *chat(story(n, 20))]} for n in range(2)]
        read({"a.jsonl": lines(records)}, text_field=("m",))
        assert ("system prompt" in caplog.text) == is_warned


@pytest.mark.parametrize("kind", ["records", "lists", "arrow", "pandas"])
def test_deduplicate_compares_chats(kind):
    chats = [chat(story(1), story(2)), chat(story(1), story(3)), chat(story(1), story(2)), []]
    data = [{"n": 1, "messages": turns} for turns in chats]
    if kind in ("arrow", "pandas"):
        data = pytest.importorskip("pyarrow").Table.from_pylist(data)
    if kind == "pandas":
        pytest.importorskip("pandas")
        data = data.to_pandas()
    found = deduplicate(chats) if kind == "lists" else deduplicate(data, "messages")
    assert found.clusters == [[0, 2]]
