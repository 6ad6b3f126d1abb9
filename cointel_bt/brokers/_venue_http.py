"""What the adapters that speak HTTP share: keys, endpoints, and a session that never retries."""

import ipaddress
import os
import re
import time
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import ConnectTimeoutError

from cointel_bt._text import printable
from cointel_bt.brokers._venue import RefusedError, UnavailableError
from cointel_bt.errors import SettingError

_LONGEST_QUOTE = 300
_LONGEST_WAIT = 3600.0


class NoAnswerError(UnavailableError):
    """A request may have arrived, but no usable reply did. If it was an order, that is in doubt."""


def read_keys(venue: str, *variables: str) -> list[str]:
    """The values of environment variables that hold keys."""
    keys = [os.environ.get(variable, "").strip() for variable in variables]
    for variable, key in zip(variables, keys, strict=True):
        # Checked here because requests quotes a header that it cannot send.
        if not re.fullmatch(r"[!-~]+", key):
            fault = "holds spaces or characters that no key has" if key else "is not set"
            raise SettingError(
                f"{variable} {fault}. Put your {venue} keys in the environment variables "
                f"{' and '.join(variables)}."
            )
    return keys


def without_keys(text: object, keys: Iterable[str]) -> str:
    """A venue's words, fit for a message: one short line, with no key or signature."""
    words = re.sub(r"signature=\w+", "signature=***", str(text))
    for key in keys:
        words = words.replace(key, "***")
    return printable(" ".join(words.split())[:_LONGEST_QUOTE]).rstrip(".")


def local_endpoint(endpoint: str | None, variable: str) -> str | None:
    """The address of a stand-in for the venue, if one is given.

    It must be on this machine: the keys go to it, and another host could trade real money.
    """
    address = endpoint or os.environ.get(variable)
    if not address:
        return None
    try:
        parts = urlsplit(address)
        if parts.scheme in ("http", "https") and parts.port and _is_loopback(parts.hostname):
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    except ValueError:
        pass
    raise SettingError(
        f"The endpoint ({variable}) must be a server on this machine, such as "
        "http://127.0.0.1:8000. Unset it to reach the broker itself."
    )


def _is_loopback(host: str | None) -> bool:
    return host == "localhost" or ipaddress.ip_address(host or "").is_loopback


class OneShotSession(requests.Session):
    """Sends each request once, with a time limit, and raises our errors for failed transport.

    They pass through the client libraries untouched, so alpaca-py never sees the 429 or 504 on
    which it would send an order again, and ccxt cannot blur "not connected" with "no reply".
    ``pace`` is called before each request, and may wait.
    """

    def __init__(
        self, venue: str, timeout: float, *, proxies: bool, pace: Callable[[], object] = bool
    ) -> None:
        super().__init__()
        self.trust_env = proxies
        self._venue = venue
        self._timeout, self._pace = timeout, pace

    def request(self, *args: Any, **options: Any) -> requests.Response:
        self._pace()
        options.update(timeout=self._timeout, allow_redirects=False)
        try:
            response = super().request(*args, **options)
        except OSError as error:
            raise self._failure(error) from None
        status = response.status_code
        if status == 451 or (status == 403 and b"your country" in response.content):
            raise RefusedError(
                f"{self._venue} does not serve this computer's country (HTTP {status}). "
                "Choose a broker that does."
            )
        if status in (418, 429):
            raise UnavailableError(
                f"{self._venue} is limiting our requests (HTTP {status}). Try again later.",
                _retry_after(response),
            )
        if status >= 500 or status == 408 or 300 <= status < 400:
            raise NoAnswerError(f"{self._venue} failed with HTTP {status}.")
        # A gateway's own page says nothing of the request, except when it turns the keys away.
        if status not in (204, 401, 403) and not response.content.lstrip().startswith((b"{", b"[")):
            raise NoAnswerError(f"{self._venue} sent a reply that is not JSON (HTTP {status}).")
        return response

    def _failure(self, error: OSError) -> UnavailableError:
        # urllib3 files a refused connection and a failed name look-up under this class too.
        if error.args and isinstance(getattr(error.args[0], "reason", None), ConnectTimeoutError):
            return UnavailableError(f"Cannot connect to {self._venue}. Check the network.")
        if isinstance(error, requests.Timeout):
            return NoAnswerError(f"{self._venue} did not answer within {self._timeout:g} seconds.")
        return NoAnswerError(f"The connection to {self._venue} broke ({type(error).__name__}).")


def _retry_after(response: requests.Response) -> float:
    try:
        if "Retry-After" in response.headers:
            wait = float(response.headers["Retry-After"])
        else:
            wait = float(response.headers["X-RateLimit-Reset"]) - time.time()
    except (KeyError, ValueError):
        return 0.0
    return min(wait, _LONGEST_WAIT) if wait > 0 else 0.0
