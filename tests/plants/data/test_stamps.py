from datetime import date, datetime

import pytest
from babel.dates import format_datetime

from rtoloop.plants.data.stamps import parse_stamp

DAYS = (date(2024, 3, 14) - date(1970, 1, 1)).days
SECONDS = 13 * 3600 + 5 * 60


@pytest.mark.parametrize(
    "text",
    [
        "Donnerstag, 14. März 2024 um 13:05 Uhr",
        "14-Mrz-24 13:05:00",
        "Do, 14.03.2024 13:05",
        "jeu. 14 mars 2024 à 13h05",
        "jueves, 14 de marzo de 2024 1:05:00 p. m.",
        "quinta-feira, 14 de março de 2024 13:05",
        "14 marca 2024 r. 13:05",
        "14. března 2024 13:05",
        "14 марта 2024 \N{CYRILLIC SMALL LETTER GHE}., 13:05",
        "14 Mart 2024 Perşembe 13:05",
        "14/3/2024 1:05:00 μμ",
        "2024. márc. 14. 13:05",
        "14.3.2024 klo 13.05",
        "14.3.2024 13.05.00",
        "2024/3/14 下午 01:05:00",
        "2024年3月14日 13时05分00秒",
        "24年3月14日(木) 午後1:05",
        "2024-03-14 오후 1:05:00",
        "2024년 3월 14일 목요일 13시 5분",
        "\u200e14/\u200e03/\u200e2024 \u200f13:05",
        "14/03/2024 13:05".translate({ord("0") + i: 0x660 + i for i in range(10)}),  # Arabic
        "13:05:00 14/03/2024",
        "Thu Mar 14 13:05:00 2024",
        "Thu Mar 14 13:05:00 CET 2024",
        "Thu Mar 14 2024 13:05:00 GMT+0100 (Central European Standard Time)",
        "14-MAR-24 01.05.00.000000 PM",
        "2024-03-14-13.05.00.000000",
        "14MAR2024:13:05:00",
        "20240314T130500Z",
        "20240314 13:05",
        "2024-03-14 13:05:00:000",
    ],
)
def test_every_spelling_of_one_moment(text):
    stamp = parse_stamp(text)
    assert DAYS in stamp.dates.values()
    assert stamp.seconds == SECONDS


LANGUAGES = "de fr es it pt nl sv da nb fi pl cs sk sl hu ro bg tr ru uk el id ms zh ja ko"


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_every_month_as_each_language_writes_it(language):
    for month in range(1, 13):
        moment = datetime(2024, month, 19, 13, 5, 30)
        for pattern in ("medium", "EEEE d MMMM y HH:mm:ss", "EEE d MMM y HH:mm:ss"):
            if pattern != "medium" and language in ("zh", "ja", "ko"):
                continue
            text = format_datetime(moment, pattern, locale=language)
            stamp = parse_stamp(text)
            assert stamp, text
            assert (moment.date() - date(1970, 1, 1)).days in stamp.dates.values(), text
            assert stamp.seconds == SECONDS + 30, text


@pytest.mark.parametrize(
    "text",
    [
        "8.05",
        "1410.25",
        "1.234.567",
        "FI-101-2",
        "Setting 10:",
        "14 jui 2024",
        "2024-03-14 1:05 nachts",
        "2024-03-14 13:05 PM",
        "2024-03-14 25:00",
        "-08:00",
    ],
)
def test_what_is_no_time_or_is_in_doubt_is_not_read(text):
    assert parse_stamp(text) is None


@pytest.mark.parametrize(
    ("first", "second", "encoding"),
    [
        ("2024/3/14 上午 11:30:00", "2024/3/14 下午 1:00:00", "gbk"),
        ("2024-03-14 오전 11:30:00", "2024-03-14 오후 1:00:00", "cp949"),
        ("2024年3月14日 11:30", "2024年3月14日 13:00", "cp932"),
        ("31 марта 2024 23:30", "1 апреля 2024 01:00", "cp1251"),
        ("30 wrz 2024 23:30", "1 paź 2024 01:00", "cp1250"),
        ("31 juil. 2024 23:30", "1 août 2024 01:00", "cp1252"),
    ],
)
def test_the_stamps_settle_the_code_page(play, first, second, encoding):
    text = f"t;v\n{first};1\n{second};2\n"
    assert play(text, encoding=encoding).rows == [(0, 1), (90, 2)]


def test_the_selected_tag_settles_the_code_page(play):
    text = "\n".join(["tag;t;v", "Расход;08:00;1", "Напор;08:00;2"])
    assert play(text, encoding="cp1251", where={"tag": "Напор"}).rows == [(0, 2)]
