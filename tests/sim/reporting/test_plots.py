import html
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from rcpsim.agents import Bidder, Uniform
from rcpsim.mechanisms import InputError, NoReserve
from rcpsim.scenarios import Scenario
from rcpsim.sim import load_result, run


@pytest.fixture
def stored(root):
    return lambda command: load_result(root / "tests/stored/format-1" / command)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def names_in(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_lines_and_bands_are_the_means_and_their_intervals(stored, ax):
    result = stored("run")
    assert result.plot_stages("revenue", ax) is ax
    samples = result.stages.query("mechanism == 'no-reserve'").pivot_table(
        "revenue", "replication", "stage"
    )
    at = names_in(ax).index("no-reserve")
    assert ax.lines[at].get_ydata() == pytest.approx(samples.mean().to_numpy())
    low, high = stats.ttest_1samp(samples[1], 0).confidence_interval()
    x, y = ax.collections[at].get_paths()[0].vertices.T
    assert (y[x == 1].min(), y[x == 1].max()) == pytest.approx((low, high))


def test_many_bidders_and_stages_stay_legible(ax):
    bidders = [Bidder("_b", Uniform(), count=9, enters=5)]
    result = run(Scenario(bidders, [NoReserve()], stages=401, auctions=3, replications=1))
    result.plot_bidders("factor", ax=ax)
    assert [name[:3] for name in names_in(ax)] == ["_b-"] * 7 + ["2 m"]
    assert ax.get_xlabel() == "stage (means of 4)"
    assert all(
        np.array_equal(line.get_ydata(), [np.nan] + [1] * 100, equal_nan=True) for line in ax.lines
    )


def test_the_tradeoff_shows_its_baselines(stored, ax):
    result = stored("tradeoff")
    assert result.plot_tradeoff("srcp", ax) is ax
    ends = result.baselines[["revenue_share_exact", "worst_ic_exact"]].to_numpy()
    assert ax.lines[-1].get_xydata() == pytest.approx(ends)
    assert names_in(ax)[-2:] == ["no reserve", "skip rate, clearing lambda=1"]


def test_the_ranking_is_in_order(stored, ax):
    result = stored("compare")
    assert result.plot_ranking(ax) is ax
    shown = [label.get_text().replace("\\$", "$") for label in ax.get_yticklabels()]
    assert shown == list(result.summary["mechanism"])


def test_a_misspelt_figure(stored):
    with pytest.raises(InputError, match="Did you mean 'revenue'"):
        stored("run").plot_stages("revenu")


@pytest.mark.parametrize(("command", "figures"), [("run", 4), ("tradeoff", 1), ("compare", 3)])
def test_a_report_leads_with_the_answer_and_keeps_names_as_text(
    root, cli, tmp_path, command, figures
):
    folder = shutil.copytree(root / "tests/stored/format-1" / command, tmp_path / command)
    assert cli("report", folder).code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    plain = html.unescape(page)
    assert plain.index(load_result(folder).headline) < plain.index("<img") < plain.index("seed = 1")
    assert (
        page.count("<img")
        == len([*folder.glob("*.png")])
        == len([*folder.glob("*.pdf")])
        == figures
    )


def test_panels_that_share_an_axis_clip_no_line(stored):
    result, axes = stored("run"), Figure().subplots(1, 4, sharey=True)
    for label, ax in zip(result.summary["mechanism"], axes, strict=True):
        result.plot_bidders("utility", label, ax)
    low, high = axes[0].get_ylim()
    drawn = np.concatenate([line.get_ydata() for ax in axes for line in ax.lines])
    assert low < drawn.min() < drawn.max() < high
    assert axes[0].get_autoscaley_on()
