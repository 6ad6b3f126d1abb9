from cointel_bt.report._blocks import Paragraph, Table
from cointel_bt.report._text.layout import as_html, as_text


def test_wide_characters_take_two_columns():
    table = Table(["Symbol", "Return"], [["日経平均", "1.0%"], ["A", "-12.5%"]])
    assert as_text([table]).splitlines() == [
        "Symbol    Return",
        "日経平均    1.0%",
        "A         -12.5%",
    ]


def test_markup_and_control_characters_stay_text():
    odd = "[red]:smile:<b>\x1b[2J"
    summary = [Paragraph(odd), Table([odd], [[odd]], title=odd)]
    assert as_text(summary).splitlines() == [r"[red]:smile:<b>\x1b[2J"] * 4
    assert as_html(summary).count(r"[red]:smile:&lt;b&gt;\x1b[2J") == 4


def test_a_wide_table_is_neither_cut_nor_folded():
    long = "word " * 60 + "end"
    assert as_text([Table(["Note", "N"], [[long, "1"]])]).splitlines()[1] == f"{long}  1"
