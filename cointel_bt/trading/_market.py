"""What counts as a price, and what a missing one means. Every source of bars goes by these."""

import numpy as np

from cointel_bt._checks import Bools, Floats


def without_trades(volume: Floats, had_volume: Bools | bool = False) -> Bools:
    """The bars on which a symbol did not trade, so that its close is no price.

    A volume of zero says so only once the symbol has shown a volume. Until then its source may just
    report none, as for currencies and indices.

    Args:
        volume: With time as its first axis.
        had_volume: For each symbol, whether a bar before these had a volume.
    """
    return (volume == 0) & (np.logical_or.accumulate(volume > 0) | had_volume)
