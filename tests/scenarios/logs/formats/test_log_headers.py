"""Logs with no header, odd separators, other scripts, and lines that are no rows."""

import pytest

ROWS = "7,1.5,ann\n7,2.5,bob\n8,3.5,ann\n8,0.5,bob\n"
EXPECTED = [(0, "ann", 1.5), (0, "bob", 2.5), (1, "ann", 3.5), (1, "bob", 0.5)]
NAMES = "auction,bid,bidder"


@pytest.mark.parametrize("mark", [",", ";", "\t", "^", "\x01"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_with_no_header_loses_no_row(read, refusal, bids, mark, encoding):
    content = ROWS.replace(",", mark).replace(".", "," if mark != "," else ".").encode(encoding)
    assert "there is no header: the first row holds '7'" in refusal(content)
    assert f"--columns {NAMES} " in refusal(content)
    assert "there is no header" in refusal(content, auction_column="7", bidder_column="ann")
    assert bids(read(content, columns=NAMES)) == EXPECTED


def test_a_first_row_with_no_bid_is_no_header(refusal):
    assert "there is no header" in refusal(ROWS.replace("1.5", "n/a"))


def test_columns_replace_a_header_that_is_there(read, refusal, bids):
    log = read("x,y,z\n" + ROWS, columns=NAMES)
    assert (bids(log), log.notes[0][:21]) == (EXPECTED, "Skipped 'x', 'y', 'z'")
    assert "gives 2 names, but the rows have 3 cells" in refusal(ROWS, columns="auction,bid")
    assert "this is JSON, so --columns" in refusal('{"a": 1}', columns=NAMES)


@pytest.mark.parametrize("header", ["0,1", "101,205", "auction,17"])
def test_bidders_may_be_numbered(read, header):
    rows = "1,2.5\n2,4.5\n" if "auction" in header else "1.5,2.5\n3.5,4.5\n"
    assert read(f"{header}\n{rows}", layout="wide").auctions == 2


@pytest.mark.parametrize("mark", ["^", "~", "\x1f", ":", " ", "þ"])
def test_unusual_separators_are_found(read, bids, mark):
    content = f"Bids, all of them\n{NAMES}\n{ROWS}".replace(",", mark).replace("bob", '"bob"')
    assert bids(read(content)) == EXPECTED


@pytest.mark.parametrize("mark", ["#", "<>", "•"])
def test_any_separator_can_be_stated(read, bids, mark):
    assert bids(read(f"{NAMES}\n{ROWS}".replace(",", mark), delimiter=mark)) == EXPECTED


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1251", ("Иван Петров", "Пётр Сидоров")),
        ("cp932", ("株式会社さくら", "ヤマダ商事")),
        ("cp1252", ("Zoë Müller", "João Gonçalves")),
    ],
)
def test_a_code_page_is_guessed_and_never_silently(read, refusal, page, names):
    content = f"{NAMES}\n{ROWS}".replace("ann", names[0]).replace("bob", names[1]).encode(page)
    log = read(content)
    assert log.bidder_names == names
    assert "--encoding" in log.notes[0]
    assert "--encoding" in refusal(content, bid_column="other")


def test_a_column_that_the_user_names_settles_the_code_page(read):
    content = f"auction,Částka,bidder\n{ROWS}".replace("ann", "Jiří").encode("cp1250")
    assert read(content, bid_column="Částka").bidder_names[0] == "Jiří"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,a,2," * 200_000, "1,000,000 bytes in a line"),
        (b"auction,bidder,bid\n1,a,2\n" + b"x" * 1_000_001 + b"\n", "1,000,000 bytes in a line"),
        (b"1,a,2," * 10_000, "16,384 columns"),
        (b"Title\n" + b"a;" * 20_000 + b"\n1;2\n", "16,384 columns"),
        (b",".join(b"b%d" % i for i in range(200)) + b"\n1.5" + b"\n" * 20_000, "hardly any"),
    ],
    ids=range(5),
)
def test_lines_that_are_no_rows_are_refused_unparsed(refusal, content, cause):
    assert cause in refusal(content, layout="wide")
