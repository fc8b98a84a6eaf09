"""The few words that the decision knows by sight. They are not stored, so the lists can grow.

A word that is missing here still counts: as any new word does. One that is listed wrongly only keeps a copy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.news.records import shapes_of, words_of
from stream_lsh.text.words import WITHOUT_CASE

TURNING, VALUE, FORM, NOTICE, FILLER, WEEKDAY, TODAY, NEAR_DAY = (1 << bit for bit in range(8))
"""A word's roles. Each has its list below."""
_PLACES = 2**12

_TURNING = """
no not never nor none neither without cannot t unable fails failed denies denied false fake
cancelled canceled lifted resolved retracted retraction withdrawn postponed delayed suspended expired restored
reopened reopens recovered fixed correction corrected overturned revoked rejected debunked
downgraded upgraded erratum corrigendum mitigated solved sold ended completed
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
first second third fourth fifth ii iii iv vi vii viii ix morning afternoon evening today tomorrow yesterday
january february march april may june july august september october november december
jan feb mar apr jun jul aug sep sept oct nov dec
up down higher lower more less rose fell rises falls rise fall gain loss profit raises cuts raised cut above below
before after won lost wins loses open closed opens closes buy sell guilty innocent dead alive north south east west
am pm ok firing active over
zwei drei vier fünf sechs sieben acht neun zehn heute gestern morgen
deux trois quatre cinq huit neuf dix hier demain
tres cuatro cinco seis siete ocho nueve diez hoy ayer mañana
один два две три четыре пять шесть семь восемь девять десять двое трое четверо пятеро млн млрд
сегодня вчера завтра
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

_FILLER = "the a an that which who whom its their also and percent pct der das den dem ein eine le la les el los las il"
"""With a small letter, these can come and go, and the sentence says the same. The signs & and % are no words."""

_WEEKDAY = """
monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun
montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche
lunes martes miércoles jueves viernes sábado domingo понедельник вторник среду четверг пятницу субботу воскресенье
"""
"""These are values too."""

_TODAY = "today tonight heute hoy hoje oggi сегодня"
"""Where an agency names the day, a newspaper writes one of these."""

_NEAR_DAY = """
tomorrow yesterday this last night morning afternoon evening gestern morgen abend hier demain ayer mañana вчера завтра
"""
"""Or it writes some of these, which may or may not mean that day."""

_SPELLINGS = """
0 zero, 1 one один, 2 two zwei deux два две, 3 three drei trois tres три, 4 four vier quatre cuatro четыре,
5 five fünf cinq cinco пять, 6 six sechs seis шесть, 7 seven sieben siete семь, 8 eight acht huit ocho восемь,
9 nine neun neuf nueve девять, 10 ten zehn dix diez десять, 11 eleven, 12 twelve, 13 thirteen, 14 fourteen, 15 fifteen,
16 sixteen, 17 seventeen, 18 eighteen, 19 nineteen, 20 twenty, 30 thirty, 40 forty, 50 fifty, 60 sixty, 70 seventy,
80 eighty, 90 ninety, 1st first, 2nd second, 3rd third, 4th fourth, 5th fifth, million mln, billion bln bn,
january jan, february feb, march mar, april apr, june jun, july jul, august aug, september sep sept, october oct,
november nov, december dec, monday mon, tuesday tue, wednesday wed, thursday thu, friday fri, saturday sat, sunday sun,
not t, is isn, are aren, was wasn, were weren, do don, does doesn, did didn, has hasn, have haven, cancelled canceled
"""
"""The words between two commas are one word. An apostrophe cuts "isn't" into "isn" and "t"."""

_NEGATIONS = "un in im il ir non dis не без"
"""Before a word, one of these makes its opposite."""

_LOOK_ALIKES = "he het hi"
"""These are stored as не, нет and ні are, and have their roles only in a text that is in Cyrillic."""


class Lexicon(NamedTuple):
    """An open-addressed table, in which 0 is no word."""

    words: np.ndarray
    """uint32, without their case."""
    roles: np.ndarray
    meanings: np.ndarray
    """uint32: the first of a word's spellings, or 0."""
    negations: np.ndarray
    """uint32: their shapes."""
    by: int
    """The word that starts a byline."""


Lexicons = tuple[Lexicon, Lexicon]
"""For most texts, and for those in Cyrillic."""


def lexicons_of(read: Callable[[Sequence[str]], Ragged]) -> Lexicons:
    """`read` gives the records of some texts, as the index would have them."""
    lists = {TURNING: _TURNING, VALUE: _VALUE, FORM: _FORM, NOTICE: _NOTICE, FILLER: _FILLER}
    lists |= {WEEKDAY | VALUE: _WEEKDAY, TODAY | NEAR_DAY: _TODAY, NEAR_DAY: _NEAR_DAY}
    records = read([_NEGATIONS, "by", _LOOK_ALIKES, *lists.values(), *_SPELLINGS.split(",")])
    _, by, look_alikes, *listed = (words_of(records[row]) & WITHOUT_CASE for row in range(len(records)))
    words, roles, meanings = (np.zeros(_PLACES, dtype) for dtype in (np.uint32, np.int64, np.uint32))
    lexicon = Lexicon(words, roles, meanings, shapes_of(records[0]).copy(), int(by[0]))
    for role, group in zip([*lists, *[0] * (len(listed) - len(lists))], listed, strict=True):
        _enter(lexicon, group, role)
    return lexicon._replace(roles=roles * ~np.isin(words, look_alikes)), lexicon


@kernel
def _enter(lexicon: Lexicon, words: np.ndarray, role: int) -> None:
    """Give the uint32 `words` a role or, with none, one meaning."""
    for word in words:
        at = _place(lexicon.words, word)
        lexicon.words[at] = word
        lexicon.roles[at] |= role
        if not role:
            lexicon.meanings[at] = words[0]


@kernel
def _place(words: np.ndarray, word: np.uint32) -> int:
    at = np.int64(word >> 4) & _PLACES - 1
    while words[at] and words[at] != word & WITHOUT_CASE:
        at = at + 1 & _PLACES - 1
    return int(at)


@kernel
def roles_of(lexicon: Lexicon, word: np.uint32) -> int:
    """0 for a plain word."""
    return int(lexicon.roles[_place(lexicon.words, word)])


@kernel
def meaning_of(lexicon: Lexicon, word: np.uint32) -> int:
    """The same for "Jan", "jan" and "January"."""
    return int(np.int64(lexicon.meanings[_place(lexicon.words, word)] or word & WITHOUT_CASE))


@kernel
def count_role(lexicon: Lexicon, words: np.ndarray, role: int) -> int:
    """How many of the uint32 `words` have it."""
    count = 0
    for word in words:
        count += roles_of(lexicon, word) & role != 0
    return count
