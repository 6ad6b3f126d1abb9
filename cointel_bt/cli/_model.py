"""The options that describe a model to simulate."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from cointel_bt.model import Cointelation


def _parameter(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Model")


@dataclass(frozen=True)
class ModelOptions:
    """The fields of ``Cointelation``. The defaults make a pair that clearly reverts."""

    mu: Annotated[float, _parameter("Drift of the leader X, per year.")] = 0.05
    sigma: Annotated[float, _parameter("Volatility of X, per √year.")] = 0.2
    eta: Annotated[float, _parameter("Volatility of the follower Y, per √year.")] = 0.18
    kappa: Annotated[float, _parameter("Speed of reversion, per year.")] = 10.0
    rho: Annotated[float, _parameter("Instantaneous correlation.")] = 0.7
    level: Annotated[float, _parameter("Y reverts to this multiple of X.")] = 1.0

    def model(self) -> "Cointelation":
        """The checked model."""
        from cointel_bt.model import Cointelation

        return Cointelation(**asdict(self))
