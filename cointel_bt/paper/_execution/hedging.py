"""Keeping a portfolio hedged when one of its symbols cannot make its move."""

from collections.abc import Collection

from cointel_bt.paper._legs import PerLeg


def offset(
    start: PerLeg,
    held: PerLeg,
    goal: PerLeg,
    prices: PerLeg,
    lost: float,
    peers: Collection[int] = (),
    fixed: Collection[int] = (),
) -> PerLeg:
    """``goal``, with the moves that were to hedge a lost one cut back by as much.

    The net exposure then ends where it was meant to, as far as there are moves the other way. The
    peers' moves are cut first, then others that have yet to be made, the largest first.

    Args:
        start, held, goal: The shares where the trade began, where it is, and where it is heading.
        prices: Of a share.
        lost: The worth of the move that cannot be made; negative for a sale.
        peers: The legs that are paired with the one that lost it.
        fixed: Legs that cannot be traded either.
    """
    side = -1.0 if lost > 0 else 1.0
    worth = {leg: side * (goal[leg] - start[leg]) * price for leg, price in enumerate(prices)}
    opposite = [leg for leg, size in worth.items() if size > 0 and leg not in fixed]
    opposite.sort(key=lambda leg: (leg not in peers, held[leg] != start[leg], -worth[leg]))
    shares, left = list(goal), abs(lost)
    for leg in opposite:
        if left < worth[leg]:
            shares[leg] -= side * left / prices[leg]
            break
        shares[leg], left = start[leg], left - worth[leg]
    return tuple(shares)
