"""Placing and finding orders at IB.

ib_async marks an order cancelled on almost any notice, 10349 among them, while it goes on to fill.
So its statuses are never believed: an order's state is read afresh from IB's three lists, of open
orders, completed orders and executions.
"""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cointel_bt.brokers._ib.connection import Connection, Notice
from cointel_bt.brokers._venue import Order, OrderState, RefusedError, Status, UnavailableError

# Notices that end an order before it is booked. After any other it may be alive.
_REFUSALS = frozenset({110, 163, 200, 201, 203, 321, 354, 383, 451, 460, 10243, 10244, 10318})
_NOT_NOW = frozenset({100, 103})
_REJECTED = 201
_REASONS = frozenset({_REJECTED, 202, 404})
_FEES_LATE_SECONDS = 3.0
_UNSET = 1e30


class NotPlacedError(UnavailableError):
    """IB answered that it did not take the order this time."""


@dataclass(frozen=True)
class _Record:
    """What IB's lists hold under one client id."""

    open: Any
    completed: Any
    executions: list[Any]

    @property
    def shares(self) -> float:
        return sum(execution.shares for execution in self.executions)


async def until(condition: Callable[[], object], seconds: float = math.inf) -> None:
    """Wait for something that the connection's messages will bring about, or for time to pass."""
    loop = asyncio.get_running_loop()
    end = loop.time() + seconds
    while not condition() and loop.time() < end:
        await asyncio.sleep(0.005)


async def place(tws: Connection, order: Order, contract: Any, shares: int) -> OrderState:
    """Transmit an order, and wait until IB has booked it or turned it down."""
    ticket = tws.sdk.MarketOrder(
        "BUY" if order.quantity > 0 else "SELL",
        shares,
        tif="DAY",
        orderRef=order.client_id,
        account=tws.account,
    )
    tws.ib.placeOrder(contract, ticket)

    def verdicts() -> list[Any]:
        ours = (notice for notice in tws.notices if notice.number == ticket.orderId)
        return [notice for notice in ours if notice.code in _REFUSALS | _NOT_NOW]

    await until(lambda: ticket.permId or verdicts())
    if ticket.permId:
        return OrderState(order.client_id, "working")
    notice = verdicts()[0]
    if state := await find(tws, order):
        return state
    if notice.code in _NOT_NOW:
        raise NotPlacedError(f"IB did not take the order: {notice}. Try again.")
    # An order stopped by a precaution stays in TWS, where one click would still send it.
    tws.ib.client.cancelOrder(ticket.orderId)
    raise RefusedError(f"IB refused the order for {order.quantity:+g} {order.symbol}: {notice}.")


async def find(tws: Connection, order: Order) -> OrderState | None:
    """An order's state, from IB's lists."""
    record = await _read(tws, order)
    if not (record.open or record.completed):
        if not record.executions:
            return None
        # It may have been booked between two of the lists, rather than have left them.
        record = await _read(tws, order)
    notice = _last_notice(tws, order)
    status = _status(record, order, rejected=notice is not None and notice.code == _REJECTED)
    shares, reason = record.shares, str(notice or "")
    if (done := _completed_shares(record, order)) > shares:
        return OrderState(order.client_id, status, math.copysign(done, order.quantity), math.nan)
    if not shares:
        return OrderState(order.client_id, status, reason=reason)
    value = sum(execution.shares * execution.price for execution in record.executions)
    sign = 1 if record.executions[0].side == "BOT" else -1
    fees = await _fees(tws, record, wait=status != "working")
    return OrderState(order.client_id, status, sign * shares, value / shares, fees, reason)


async def cancel(tws: Connection, order: Order) -> None:
    """Ask to cancel an order if it is open."""
    trade = _ours(tws, order, await tws.ib.reqAllOpenOrdersAsync())
    if trade is None:
        return
    # Order numbers belong to a client: under ours, the same number is another order.
    if trade.order.clientId != tws.client_id:
        raise RefusedError(
            f"Order {order.client_id} was placed as IB client {trade.order.clientId}, and only "
            "that client can cancel it. Set COINTEL_IB_CLIENT_ID to that, or cancel it in TWS."
        )
    tws.ib.client.cancelOrder(trade.order.orderId)
    await tws.ib.reqAllOpenOrdersAsync()  # Its answer shows that the request arrived.


async def traded_by_hand(tws: Connection) -> set[str]:
    """The symbols of today's completed orders without a client id, such as those from TWS."""
    trades = await tws.ib.reqCompletedOrdersAsync(False)
    return {trade.contract.symbol for trade in trades if not trade.order.orderRef}


async def _read(tws: Connection, order: Order) -> _Record:
    # In the order of an order's life, so that it cannot slip between the lists.
    opened = _ours(tws, order, await tws.ib.reqAllOpenOrdersAsync())
    completed = _ours(tws, order, await tws.ib.reqCompletedOrdersAsync(True))
    await tws.ib.reqExecutionsAsync(tws.sdk.ExecutionFilter(acctCode=tws.account))
    # That reply can be empty for a filled order. This adds the fills that were reported live.
    fills = tws.ib.fills()
    # A correction repeats an execution's id up to the last dot, and replaces it.
    latest = {
        execution.execId.rpartition(".")[0]: execution
        for execution in sorted((fill.execution for fill in fills), key=lambda e: e.execId)
        if (execution.orderRef, execution.acctNumber) == (order.client_id, tws.account)
    }
    return _Record(opened, completed, list(latest.values()))


def _ours(tws: Connection, order: Order, trades: list[Any]) -> Any:
    wanted = (order.client_id, tws.account)
    return next((t for t in trades if (t.order.orderRef, t.order.account) == wanted), None)


def _status(record: _Record, order: Order, *, rejected: bool) -> Status:
    listed = record.completed or record.open
    size = listed.order.totalQuantity if listed else 0
    if record.shares >= (size or round(abs(order.quantity))):
        return "filled"
    if record.completed is None:
        if record.open is None:
            return "cancelled"
        # "Inactive" alone is not final while open: a short sale waits so for shares to borrow.
        return (
            "rejected" if rejected and record.open.orderStatus.status == "Inactive" else "working"
        )
    ends: dict[str, Status] = {"Filled": "filled", "Inactive": "rejected"}
    return ends.get(record.completed.orderStatus.status, "cancelled")


def _completed_shares(record: _Record, order: Order) -> float:
    """What the list of completed orders says has filled. It gives no prices."""
    if record.completed is None:
        return 0.0
    if 0 < (filled := record.completed.order.filledQuantity) < _UNSET:
        return filled
    return round(abs(order.quantity)) if record.completed.orderStatus.status == "Filled" else 0.0


def _last_notice(tws: Connection, order: Order) -> Notice | None:
    numbers = {t.order.orderId for t in tws.ib.trades() if t.order.orderRef == order.client_id}
    for notice in reversed(tws.notices):
        if notice.number in numbers and notice.code in _REASONS:
            return notice
    return None


async def _fees(tws: Connection, record: _Record, *, wait: bool) -> float:
    # Commissions come in messages of their own, after the list of executions has ended.
    reports = [tws.ib.wrapper.fills[each.execId].commissionReport for each in record.executions]
    if wait:
        limit = min(_FEES_LATE_SECONDS, tws.timeout / 2)
        await until(lambda: all(report.execId for report in reports), limit)
    return sum(report.commission for report in reports if report.commission < _UNSET)
