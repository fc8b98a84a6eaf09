"""The few words that the decision knows by sight. They are not stored, so the lists can grow.

A word that is missing here still counts: as any new word does. One that is listed wrongly only keeps a copy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import first_at_least
from stream_lsh.text.words import WITHOUT_CASE

PLAIN, TURNING, VALUE, FORM, TODAY, NOTICE = range(6)

_TURNING = """
no not never nor none neither without cannot t unable fails failed denies denied false fake
cancelled canceled lifted resolved retracted retraction withdrawn postponed delayed suspended expired restored
reopened reopens recovered fixed correction corrected overturned revoked rejected debunked
downgraded upgraded erratum corrigendum
nicht kein keine keinen keiner nie ohne abgesagt aufgehoben entwarnung behoben korrektur
ne pas jamais aucun aucune sans annulé annulée levé levée reporté rectificatif
nunca sin ningún ninguna cancelado cancelada suspendido não nem sem non mai senza annullato revocato
niet geen nooit zonder inte ikke ej ei değil yok tidak bukan không δεν όχι
не нет ни без ні отбой отменен отменена отменено отменили снят снята опровержение скасовано відбій
لا لم لن ليس غير إلغاء نیست לא אין नहीं 不 未 无 没 非 否 勿 안 못 않 없
"""
"""Added or left out, one of these turns the meaning."""

_VALUE = """
zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen
nineteen twenty thirty forty fifty sixty seventy eighty ninety dozen dozens hundreds thousands million billion trillion
first second third fourth fifth ii iii iv vi vii viii ix morning afternoon evening tomorrow yesterday
monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun
january february march april may june july august september october november december
jan feb mar apr jun jul aug sep sept oct nov dec
up down higher lower more less rose fell rises falls rise fall gain loss profit raises cuts raised cut above below
before after won lost wins loses open closed opens closes buy sell guilty innocent dead alive north south east west
am pm ok firing active over
zwei drei vier fünf sechs sieben acht neun zehn montag dienstag mittwoch donnerstag freitag samstag sonntag
deux trois quatre cinq huit neuf dix lundi mardi mercredi jeudi vendredi samedi dimanche
tres cuatro cinco seis siete ocho nueve diez lunes martes miércoles jueves viernes sábado domingo
один два две три четыре пять шесть семь восемь девять десять двое трое четверо пятеро млн млрд
一 上 下 涨 跌 升 降 增 减
"""
"""One of these in another's place is a changed fact, as a figure in another's place is."""

_FORM = """
analysis audio breaking news exclusive gallery just in listen live updates opinion photo photos podcast rpt update
updated video vídeo vidéo watch rt mt qt repost reposted fwd fw via eil видео фото срочно فيديو بالفيديو عاجل
视 频 快 讯 動 画 速 報 转 发 微 博 영 상 속 보
"""
"""Before a headline, these say only what form the item has."""

_NOTICE = """
advertisement subscribe read continue click follow reporting editing copyright weiterlesen lire leer leia
подписаться подписывайся подписывайтесь подробнее читать читайте реклама
"""
"""A short passage that starts with one of these is the outlet's own notice."""

_TODAY = "today tonight heute hoy hoje oggi сегодня"
"""Where an agency names the day, a newspaper writes one of these."""


class Lexicon(NamedTuple):
    words: np.ndarray
    """uint32, sorted, without their case."""
    roles: np.ndarray
    by: int
    """The word that starts a byline."""


def lexicon_of(read: Callable[[str], np.ndarray]) -> Lexicon:
    """`read` gives a text's words as the index has them."""
    lists = {NOTICE: _NOTICE, FORM: _FORM, TODAY: _TODAY, VALUE: _VALUE, TURNING: _TURNING}
    roles = {word: role for role, text in lists.items() for word in (read(text) & WITHOUT_CASE).tolist()}
    words = sorted(roles)
    by = int(read("by")[0] & WITHOUT_CASE)
    return Lexicon(np.array(words, np.uint32), np.array([roles[word] for word in words], np.int64), by)


@kernel
def role_of(lexicon: Lexicon, word: np.uint32) -> int:
    """`PLAIN`, `TURNING`, `VALUE`, `FORM`, `TODAY` or `NOTICE`."""
    at = first_at_least(lexicon.words, word & WITHOUT_CASE)
    return lexicon.roles[at] if at < len(lexicon.words) and lexicon.words[at] == word & WITHOUT_CASE else PLAIN


@kernel
def count_role(lexicon: Lexicon, words: np.ndarray, role: int) -> int:
    """How many of the uint32 `words` have it."""
    count = 0
    for word in words:
        count += role_of(lexicon, word) == role
    return count
