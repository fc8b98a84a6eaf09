"""An index goes on with the rules that built it."""

import pytest

from stream_lsh import Deduplicator, Document, SettingsError

LOWER = "Liman idaresi kuzey iskelesini altı hafta kapatıyor"
UPPER = "LİMAN İDARESİ KUZEY İSKELESİNİ ALTI HAFTA KAPATIYOR"


@pytest.mark.parametrize(("built_with", "originals"), [({"rules": 1}, ["upper"]), ({}, ["lower", "upper"])])
def test_an_index_keeps_its_rules_without_being_told(tmp_path, built_with, originals):
    with Deduplicator(tmp_path, **built_with) as dedup:
        dedup.process([Document(id="lower", text=LOWER), Document(id="upper", text=UPPER)])
    with Deduplicator(tmp_path) as dedup:
        assert [pair.duplicate_of for pair in dedup.process([Document(id="again", text=UPPER)])] == originals


def test_other_rules_than_the_indexs_are_refused(tmp_path):
    Deduplicator(tmp_path, rules=1).close()
    with pytest.raises(SettingsError, match="built with rules=1, but rules=3 was given"):
        Deduplicator(tmp_path, rules=3)
