"""The weights that give the highest Sharpe ratio after costs, through the no-trade regions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from cointel_bt._checks import Floats
from cointel_bt.policies._portfolio.learned.features import FEATURES, Data
from cointel_bt.policies._portfolio.learned.weights import Fit
from cointel_bt.research._train.samples import Sample

#: The gap of ``peers``. It is the slow end of every fit, and the fast end is shrunk towards it.
PRIOR = np.array([{"return_32": -1.386, "return_128": 0.554}.get(name, 0.0) for name in FEATURES])
# Edges shrink once they are found, so the fit is charged more than trading costs.
_COST_MARGIN = 1.75
# On the squared distance of the weights from the prior, for one year of 100 symbols.
_PENALTY = 2.5
_STEPS = 10
_DECIMALS = 4
_TINY = 1e-12


class Charges(NamedTuple):
    """As shares of value: of what is traded, and a year of what is short."""

    trading: float
    borrow: float


def sharpe_and_gradient(
    sample: Sample, weights: Floats, opens: bool, charges: Charges
) -> tuple[float, Floats]:
    """The net Sharpe ratio with ``weights`` as the fast end, and its gradient.

    The ledger holds weights on constant capital, and starts flat.
    """
    returns, growth = sample.from_open if opens else sample.from_close, sample.growth
    by_feature = sample.targets.reshape(len(FEATURES), -1)
    slow, fast = (np.array([PRIOR, weights], np.float32) @ by_feature).reshape(2, *returns.shape)
    target = slow + sample.pace * (fast - slow)
    low, high = target - sample.band, target + sample.band
    before, held = np.zeros((2, *target.shape), np.float32)
    last = held[-1]
    for drifted, now, factor, least, most in zip(before, held, growth, low, high, strict=True):
        np.multiply(last, factor, out=drifted)
        last = np.minimum(np.maximum(drifted, least), most, out=now)

    bars_per_year = len(target) / sample.years
    traded = held - before
    carry = returns + np.float32(charges.borrow / bars_per_year) * (held < 0)
    profit = np.einsum("ts,ts->t", held, carry) - charges.trading * np.abs(traded).sum(axis=1)
    mean, deviation = profit.mean(dtype=float), profit.std(dtype=float) + _TINY
    scale = np.sqrt(bars_per_year) / deviation

    # Backwards: a position matters for its own bar, and for later ones until it is next traded.
    by_profit = (1 - mean * (profit - mean) / deviation**2) * scale / len(profit)
    by_profit = by_profit.astype(np.float32)[:, None]
    by_trade = by_profit * charges.trading * np.sign(traded)
    by_held, kept = by_profit * carry - by_trade, growth * (traded == 0)
    by_held[:-1] += (by_trade * growth)[1:]
    for earlier, later, factor in zip(by_held[-2::-1], by_held[:0:-1], kept[:0:-1], strict=True):
        earlier += later * factor
    by_target = by_held * (traded != 0)
    return float(mean * scale), (by_feature @ (by_target * sample.pace).ravel()).astype(float)


def fit(
    samples: Sequence[Sample], date: np.datetime64, data: Data, charges: Charges, last: Fit | None
) -> Fit:
    """Fit to ``samples``, which all end by ``date`` and have ``data``. It starts from ``last``."""
    evidence = np.array([sample.years * np.sqrt(sample.breadth / 100) for sample in samples])
    shares, used = evidence / evidence.sum(), data.features
    penalty = _PENALTY / evidence.sum()

    # The features overlap. In coordinates that undo this, a few steps are enough.
    curvature = sum(map(np.multiply, shares, map(_curvature, samples)), np.zeros(1))
    values, vectors = np.linalg.eigh(curvature[np.ix_(used, used)])
    basis = np.zeros((len(FEATURES), len(used)))
    basis[used] = 0.3 * vectors / np.sqrt(values + 2 * penalty)
    start = PRIOR if last is None else last.fast
    charged = Charges(_COST_MARGIN * charges.trading, charges.borrow)

    def loss(step: Floats) -> tuple[float, Floats]:
        weights = start + basis @ step
        pull = penalty * (weights - PRIOR)
        value, gradient = pull @ (weights - PRIOR), 2 * pull
        for share, sample in zip(shares, samples, strict=True):
            sharpe, slopes = sharpe_and_gradient(sample, weights, data.opens, charged)
            value, gradient = value - share * sharpe, gradient - share * slopes
        return value, gradient @ basis

    options = {"maxiter": _STEPS, "maxfun": _STEPS + 3, "ftol": 1e-4}
    step = minimize(loss, np.zeros(len(used)), jac=True, method="L-BFGS-B", options=options).x
    found = Fit(date, data, PRIOR, (start + basis @ step).round(_DECIMALS) + 0.0, 0.0)
    earned, expected = shares @ np.array([_profits(sample, found) for sample in samples])
    return found._replace(slope=round(float(earned / (expected + _TINY)), 2 * _DECIMALS))


def _curvature(sample: Sample) -> Floats:
    """About that of the Sharpe ratio in the weights: their targets' covariance."""
    products, pace = sample.products.mean(axis=0), float(sample.pace.mean())
    return (pace**2 + 0.02) * products / (PRIOR @ products @ PRIOR + _TINY)


def _profits(sample: Sample, found: Fit) -> tuple[float, float]:
    """What the targets earned on a mean bar, and what they would have at a slope of 1."""
    weights = found.slow + sample.pace * (found.fast - found.slow)
    returns = sample.from_open if found.data.opens else sample.from_close
    earned = np.vdot(np.einsum("fts,ts->tf", sample.targets, returns), weights)
    expected = np.einsum("tf,tfg,tg->", weights, sample.products, weights, optimize=True)
    return float(earned) / len(weights), float(expected) / len(weights)
