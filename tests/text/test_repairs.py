import pytest

from stream_lsh.text.repairs import redecoded

GOOD = [
    "L’été à la jetée",
    "Größe: „Fuß“",
    "São João, NÃO",
    "Żółw łódź",
    "Рыба, Север, С’ёмка",
    "北码头关闭",
    "«été» 🐟",
]


@pytest.mark.parametrize("text", GOOD)
def test_good_text_is_left_alone_and_comes_back_from_latin_1(text):
    assert redecoded(text) == text
    assert redecoded(text.encode().decode("latin-1")) == text


def test_russian_comes_back_from_windows_1251():
    text = "Северный причал закроют на шесть недель"
    assert redecoded(text.encode().decode("cp1251")) == text
