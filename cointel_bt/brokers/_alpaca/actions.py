"""Reading Alpaca's record of corporate actions."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from cointel_bt.brokers._actions import ActionKind, CorporateAction


def read_actions(
    lists: Mapping[str, list[dict[str, Any]]], since: date, today: date
) -> list[CorporateAction]:
    """The actions in a reply that are in effect, and took effect or were processed ``since``."""
    found = []
    for name, rows in lists.items():
        for row in rows:
            # A row that cannot be read must not hide the others. Its symbol shows a difference.
            with suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
                processed = date.fromisoformat(row["process_date"])
                effective = row.get("ex_date") or row.get("effective_date")
                day = date.fromisoformat(effective) if effective else processed
                if day <= today and max(day, processed) >= since:
                    actions = [_under_one_symbol(one) for one in _actions(name, row, day)]
                    found += [one for one in actions if one.kept != 1 or one.received or one.cash]
    return found


def _actions(name: str, row: dict[str, Any], day: date) -> Iterator[CorporateAction]:
    def action(kind: ActionKind, symbol: str, **terms: Any) -> CorporateAction:
        return CorporateAction(f"{kind}:{row['id']}", kind, row[symbol], day, **terms)

    def paid_in(symbol: str, rate: str, per: str) -> dict[str, Any]:
        return {"new_symbol": row[symbol], "received": row[rate] / row[per]}

    match name:
        case "name_changes":
            yield action("rename", "old_symbol", new_symbol=row["new_symbol"], received=1.0)
        case "forward_splits" | "reverse_splits" if row.get("new_symbol"):
            yield action("rename", "symbol", **paid_in("new_symbol", "new_rate", "old_rate"))
        case "forward_splits" | "reverse_splits":
            yield action("split", "symbol", kept=row["new_rate"] / row["old_rate"])
        case "stock_dividends":
            yield action("split", "symbol", kept=1 + row["rate"])
        case "spin_offs":
            shares = paid_in("new_symbol", "new_rate", "source_rate")
            yield action("spin_off", "source_symbol", kept=1.0, **shares)
        case "rights_distributions":
            rights = {"new_symbol": row["new_symbol"], "received": float(row["rate"])}
            yield action("spin_off", "source_symbol", kept=1.0, **rights)
        case "unit_splits":
            warrants = paid_in("alternate_symbol", "alternate_rate", "old_rate")
            yield action("spin_off", "old_symbol", kept=1.0, **warrants)
            yield action("merger", "old_symbol", **paid_in("new_symbol", "new_rate", "old_rate"))
        case "cash_mergers":
            yield action("merger", "acquiree_symbol", cash=float(row["rate"]))
        case "stock_mergers" | "stock_and_cash_mergers":
            shares = paid_in("acquirer_symbol", "acquirer_rate", "acquiree_rate")
            cash = row.get("cash_rate", 0.0) / row["acquiree_rate"]
            yield action("merger", "acquiree_symbol", cash=cash, **shares)
        case "redemptions":
            yield action("delisting", "symbol", cash=float(row["rate"]))
        case "worthless_removals":
            yield action("delisting", "symbol")


def _under_one_symbol(action: CorporateAction) -> CorporateAction:
    """Shares that are exchanged for others of the same ticker have at most been split."""
    if action.new_symbol != action.symbol:
        return action
    kept = action.kept + action.received
    return replace(action, kind="split", kept=kept, new_symbol="", received=0.0)
