import math

import pytest

from rcpsim.sim import run


def test_the_custom_mechanism(root):
    rows = run(root / "examples/custom_mechanism.toml").summary[2:]
    # The higher of two uniform values has the median sqrt(1/2).
    for share, (_, row) in zip((0.4, 0.7), rows.iterrows(), strict=True):
        price = share * math.sqrt(0.5)
        assert row["price"] == pytest.approx(price, abs=2 * row["price_ci"])
        revenue = 1 / 3 + price**2 - 4 / 3 * price**3
        assert row["revenue"] == pytest.approx(revenue, abs=2 * row["revenue_ci"])


def test_the_custom_policy(root):
    rows = run(root / "examples/custom_policy.toml").summary
    # No bid is under a reserve of 0, and truthful bids would teach a price of 1/2.
    assert rows["revenue"][0] == pytest.approx(1 / 3, abs=2 * rows["revenue_ci"][0])
    assert rows["price"][1] < 0.5 - 10 * rows["price_ci"][1]
