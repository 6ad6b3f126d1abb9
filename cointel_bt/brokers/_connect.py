"""Opening an outside venue by name."""

from cointel_bt._checks import check_choice
from cointel_bt.brokers._venue import Venue
from cointel_bt.errors import SettingError

#: The venues that ``connect`` opens. ``local`` needs prices instead of keys, so it is not here.
BROKERS = ("alpaca", "ib", "ccxt")


def connect(
    broker: str,
    *,
    real_money: bool = False,
    exchange: str | None = None,
    endpoint: str | None = None,
    timeout: float = 15.0,
) -> Venue:
    """Open a venue with the keys in the environment, and check what kind of account it is.

    Args:
        broker: One of ``BROKERS``.
        real_money: Allow an account that is not a paper one. ``ccxt`` has demo accounts only.
        exchange: For ``ccxt``: which exchange, by default ``binanceusdm``.
        endpoint: Where to connect instead of the usual place: a URL, or ``host:port`` for ``ib``.
            By default ``COINTEL_ALPACA_ENDPOINT``, ``COINTEL_IB_ENDPOINT`` or
            ``COINTEL_CCXT_ENDPOINT``, if set.
        timeout: Seconds to wait for each reply.

    Raises:
        SettingError: A key is missing from the environment, or an argument is wrong.
        MissingExtraError: The broker's client library is not installed.
        RefusedError: The keys are wrong, or the account holds real money without ``real_money``.
        UnavailableError: The venue cannot be reached now.
    """
    check_choice("broker", broker, BROKERS)
    if exchange is not None and broker != "ccxt":
        raise SettingError(f"Only the ccxt broker takes an exchange. Leave it out for {broker}.")
    if broker == "alpaca":
        from cointel_bt.brokers._alpaca.venue import AlpacaVenue

        return AlpacaVenue(real_money=real_money, endpoint=endpoint, timeout=timeout)
    if broker == "ib":
        from cointel_bt.brokers._ib.venue import IBVenue

        return IBVenue(real_money=real_money, endpoint=endpoint, timeout=timeout)
    from cointel_bt.brokers._ccxt.venue import CcxtVenue

    return CcxtVenue(exchange=exchange, real_money=real_money, endpoint=endpoint, timeout=timeout)
