import pytest

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.scenarios.logs import LogFormat, read_log


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a log file. Keywords other than `by` and `where` are the format."""

    def read(content, by=None, where=None, **format):
        path = tmp_path / "bids.log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, LogFormat(**format), by=by, where=where)

    return read


@pytest.fixture
def refusal(read):
    """The message with which a log is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError, match=r"bids\.log: ") as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def bids():
    """A log as (auction, bidder name, amount) triples."""

    def bids(log):
        names = [log.bidder_names[code] if code >= 0 else None for code in log.bidder]
        return list(zip(log.auction.tolist(), names, log.amounts.tolist(), strict=True))

    return bids
