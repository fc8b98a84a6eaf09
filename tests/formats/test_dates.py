from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.errors import DocumentError
from stream_lsh.formats.records.dates import read_time
from stream_lsh.times import time_ms

MOMENT = datetime(2026, 3, 25, 15, 45, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-25T15:45:00Z",
        "2026-03-25 15:45",
        "2026-03-25 15:45:00 UTC",
        "2026/3/25 17:45:00.000 +02:00",
        "2026年3月25日 15:45",
        "Wed, 25 Mar 2026 11:45:00 EDT",
        "Wed, 25 Mar 2026 10:45:00 -0500",
        "Wed Mar 25 15:45:00 +0000 2026",
        "March 25th, 2026 at 3:45 p.m.",
        "25-Mar-26 15:45",
        "Qua, 25 Mar 2026 12:45:00 -0300",
        "Mi, 25 Mär 2026 16:45:00 MEZ",
        "25.03.2026 16:45 CET",
        "25/03/2026 15:45",
        "3/25/26 3:45 PM",
        "1774453500",
        "1774453500000",
    ],
)
def test_every_common_spelling_is_the_same_moment(text):
    assert time_ms(read_time(text, None)) == time_ms(MOMENT)


def test_epoch_milliseconds_that_look_like_a_compact_date_are_still_a_number():
    assert time_ms(read_time("1701011231230", None)) == 1701011231230


def test_an_ambiguous_date_names_the_option_that_settles_it():
    with pytest.raises(DocumentError, match="'03/04/2026' is ambiguous; give --date-order"):
        read_time("03/04/2026", None)
    assert [read_time("03/04/2026", order).month for order in ("dmy", "mdy")] == [4, 3]


@pytest.mark.parametrize(("text", "order"), [("31/02/2026", None), ("25/03/2026", "mdy"), ("yesterday", None)])
def test_a_date_that_does_not_exist_is_refused(text, order):
    with pytest.raises(DocumentError, match="is not a time"):
        read_time(text, order)


@given(
    st.lists(st.sampled_from([*"0129/-.:+ ,TZ²٣", "2026", "12", "99", "Mar", "pm", "GMT"]), max_size=14).map("".join)
)
def test_any_text_is_a_time_or_a_refusal(text):
    try:
        assert isinstance(read_time(text, None), datetime)
    except DocumentError as error:
        assert "give" in str(error)
