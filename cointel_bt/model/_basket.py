"""The cointelation model for any number of assets, linked as a star or as a chain."""

import math
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, check_choice, check_count
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._paths import check_paths, check_range, count_substeps, noise_blocks
from cointel_bt.model._simulation import START_PRICE

FORMS = ("star", "chain")
MAX_ASSETS = 3_000


@dataclass(frozen=True)
class Basket:
    """One leader and its followers. Each follower obeys ``link`` towards its parent.

    ``dS_i = kappa (level S_parent − S_i) dt + eta S_i dW_i``, where ``W_i`` has correlation ``rho``
    with its parent's noise and is otherwise independent. Two assets are ``link`` itself.

    Attributes:
        link: The leader's ``mu`` and ``sigma``, and each follower's other parameters.
        assets: How many, the leader included.
        form: In a ``"star"`` each parent is the leader. In a ``"chain"`` it is the asset before.
    """

    link: Cointelation
    assets: int
    form: str = "star"

    def __post_init__(self) -> None:
        if not isinstance(self.link, Cointelation):
            raise SettingError(f"link is {self.link!r}. Give a Cointelation.")
        check_count("assets", self.assets, 2, MAX_ASSETS)
        check_choice("form", self.form, FORMS)

    @property
    def parents(self) -> tuple[int, ...]:
        """The asset that each of the assets 1, 2, … follows. Asset 0 leads."""
        return tuple(index * (self.form == "chain") for index in range(self.assets - 1))

    def simulate(
        self, bars: int, *, seed: int = 0, paths: int = 1, bars_per_year: float = TRADING_DAYS
    ) -> Floats:
        """Prices of shape (paths, bars, assets), by the steps and arguments of ``simulate``.

        Args:
            bars: Prices in each path, the starting one included.
            seed: With a path's number, this fixes the path.
            paths: How many paths, or a ``range`` of their numbers.
            bars_per_year: Bars in a year: one over the step.
        """
        check_paths(bars, seed, paths, bars_per_year, self.assets)
        substeps = count_substeps("kappa", self.link.kappa, bars_per_year)
        prices = np.empty((bars, self.assets, paths))
        prices[0, 0] = START_PRICE
        with np.errstate(all="ignore"):
            for asset, parent in enumerate(self.parents, 1):
                prices[0, asset] = self.link.level * prices[0, parent]
            for rows, noise in noise_blocks(seed, paths, bars, substeps, self.assets):
                fine = self._advance(1 / bars_per_year / substeps, prices[rows.start - 1], noise)
                prices[rows] = fine[substeps::substeps]
        check_range(np.log(np.maximum(prices, 1e-300)), math.log(1e100))
        return prices.transpose(2, 0, 1)

    def _advance(self, step: float, start: Floats, noise: Floats) -> Floats:
        """``start``, of shape (assets, paths), and the prices after each row of noise."""
        link, root = self.link, math.sqrt(step)
        prices = np.empty((len(noise) + 1, *start.shape))
        prices[0] = start
        prices[1:, 0] = np.exp(
            (link.mu - link.sigma**2 / 2) * step + link.sigma * root * noise[:, 0]
        )
        prices[:, 0] = np.cumprod(prices[:, 0], axis=0)
        decay = math.exp(-link.kappa * step / 2)
        for asset, parent in enumerate(self.parents, 1):
            own = math.sqrt(1 - link.rho**2) * noise[:, asset]
            noise[:, asset] = link.rho * noise[:, parent] + own
            growth = decay * np.exp(link.eta * root * noise[:, asset] - link.eta**2 / 2 * step)
            pull = (1 - decay) * link.level * prices[:, parent]
            prices[1:, asset] = _linear_recursion(
                start[asset], decay * growth, growth * pull[:-1] + pull[1:]
            )
        return prices


def _linear_recursion(start: Floats, kept: Floats, added: Floats) -> Floats:
    """``y[t] = kept[t] y[t − 1] + added[t]``, by doubling. It overwrites its last two arguments."""
    added[0] += kept[0] * start
    reach = 1
    while reach < len(added):
        added[reach:] += kept[reach:] * added[:-reach]
        kept[reach:] = kept[reach:] * kept[:-reach]
        reach *= 2
    return added
