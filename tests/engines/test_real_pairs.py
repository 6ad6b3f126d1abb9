import numpy as np
import pytest

from cointel_bt import compare

PAIRS = """brent_bp brent_wti btc_eth ewa_ewc gld_gdx gld_slv gold_silver goog_googl gs_ms hd_low
ko_pep rdsa_rdsb spy_ivv v_ma xom_cvx"""
FILES = [f"pairs/{name}.csv" for name in PAIRS.split()] + ["us500_us30_1h.csv"]


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
@pytest.mark.parametrize("file", FILES)
def test_a_real_pair_runs_to_its_end_with_finite_figures(file, shared_data):
    # Switching works out control and mean-variance on every bar, and the baselines run unasked.
    result = compare(shared_data / file, "switching,bands,adaptive", engine="batch")
    assert result.equity.index[-1] == result.pair.times[-1]
    assert np.isfinite(result.bars.drop(columns=["date", "strategy"]).to_numpy()).all()
    shadows = result.signals.query("strategy == 'switching'")[["shadow_control", "shadow_mvc"]]
    assert np.isfinite(shadows.to_numpy()).all()
    assert np.isfinite(result.statistics.to_numpy(float)).all()
