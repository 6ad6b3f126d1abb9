import math
from dataclasses import replace

from cointel_bt import backtest, compare
from cointel_bt.research._backtest.verdict import judge
from cointel_bt.trading import Rules
from tests.research.handmade import Fixed, comparison, pair_of, reverting_pair, walks


def test_a_reverting_pair_has_an_edge():
    verdict = comparison().verdict
    assert verdict.headline == "An edge that luck is unlikely to explain"
    assert "control" in verdict.edges
    assert "hold" not in verdict.edges
    reversion, profit, luck = verdict.sentences
    assert reversion.startswith("X and Y revert")
    assert profit.startswith("After costs")
    assert f"the {len(comparison().statistics)} strategies tried" in luck


def test_the_lists_follow_from_the_table():
    verdict, table = comparison().verdict, comparison().statistics
    winners = table[table.total_return > 0].sort_values("sharpe", ascending=False)
    hurdle = table.sharpe[["zscore", "hold"]].max()
    assert verdict.profitable == tuple(winners.index)
    assert verdict.beat_baselines == tuple(winners.index[winners.sharpe > hurdle])
    assert set(verdict.edges) == set(table.index[table.p_value <= 0.05])


def test_costs_take_the_edge_away():
    result = backtest(reverting_pair(), engine="batch", window=200, cost_bps=100)
    assert result.verdict.edges == result.verdict.profitable == ()
    assert "did not beat doing nothing" in str(result.verdict)
    assert result.statistics.p_value["control"] == 1


def test_riding_a_rising_market_or_the_stronger_leg_is_no_edge():
    strategies = {"hold": "hold", "long": Fixed(0.9, 0.1), "tilted": Fixed(0.5, -0.5)}
    result = compare(walks(700, 0, (0.004, 0.001)), strategies, engine="batch", window=100)
    assert (result.statistics.sharpe_low > 0).all()
    assert result.verdict.edges == ()
    assert result.verdict.headline == "No edge that can be told from luck"
    assert "came from holding the legs" in result.verdict.sentences[2]


def test_an_edge_on_unreal_terms_says_so():
    result = backtest(reverting_pair(), engine="batch", window=200, cost_bps=0, fill="close")
    assert result.verdict.headline.endswith("on terms that no trader gets")
    assert "assumes fills at the deciding close and free trading" in result.verdict.sentences[2]
    assert "After costs" not in str(result.verdict)


def test_one_strategy_is_still_compared_with_the_baselines():
    alone = backtest(reverting_pair(), engine="batch", window=200)
    together = comparison().statistics.sharpe
    assert list(alone.statistics.index) == ["control"]
    for name, baseline in alone.to_dict()["baselines"].items():
        assert math.isclose(baseline["sharpe"], together[name])
    assert "the better baseline (zscore" in alone.verdict.sentences[1]


def test_a_few_lucky_bars_are_not_judged():
    result = backtest(reverting_pair(), engine="batch", window=850)
    assert result.verdict.headline == "Too few bars to judge"
    assert result.verdict.edges == ()
    assert "this run has 50" in result.verdict.sentences[2]


def test_ruin_is_named():
    pair = pair_of([[100, 100], [100, 100], [400, 100], [300, 100], [300, 100]])
    result = backtest(pair, Fixed(-0.5, 0.5), engine="batch", window=0)
    assert "Fixed lost everything" in result.verdict.sentences[1]


def test_a_ruin_that_prices_undo_before_the_exit_is_no_total_loss_and_no_profit():
    pair = pair_of([[100, 100], [100, 100], [400, 100], [50, 100], [50, 100]])
    result = backtest(pair, Fixed(-0.5, 0.5), engine="batch", window=0)
    assert result.statistics.total_return["Fixed"] > 0
    assert result.verdict.profitable == ()
    assert "Fixed reached zero equity and stopped" in result.verdict.sentences[1]


def test_a_pair_that_cannot_be_fitted_says_why():
    twins = pair_of(walks(150, 1).close[:, [0, 0]])
    result = compare(twins, "control,hold", engine="batch", window=50)
    assert result.fit is None
    assert result.verdict.sentences[0].startswith("Whether the pair reverts is untested, since A")


def judged(**p_values):
    gained = comparison()._record.metrics["control"]
    metrics = {name: replace(gained, p_value=p_value) for name, p_value in p_values.items()}
    return judge(metrics, {}, 500, Rules(), "")


def test_an_edge_needs_five_percent_and_quotes_the_weakest_p_value():
    verdict = judged(strong=0.002, just=0.05, nearly=0.051)
    assert verdict.edges == ("strong", "just")
    assert "(p ≤ 0.050)" in verdict.sentences[2]
