"""The messages of IB's socket protocol at server version 176, as lists of fields."""

import struct

SERVER_VERSION = 176


def frame(*fields):
    payload = "".join(f"{field}\0" for field in fields).encode()
    return struct.pack(">I", len(payload)) + payload


def read_frame(stream):
    """The next message's fields, or None once the client has gone."""
    head = stream.read(4)
    if len(head) < 4:
        return None
    return stream.read(struct.unpack(">I", head)[0]).decode().split("\0")


def blank(count):
    return [""] * count


def contract(number, symbol, kind="STK", local=None):
    return [number, symbol, kind, "", 0, "", "", "SMART", "USD", local or symbol, symbol]


def notice(number, code, text):
    return [4, 2, number, code, text, ""]


def contract_details(request, number, symbol, exchange, hours):
    names = [symbol, "STK", "", 0, "", "SMART", "USD", symbol, symbol, symbol, number, 0.01]
    listing = ["", "MKT,LMT", "SMART,NYSE", 1, 0, symbol, exchange, *blank(4)]
    times = ["US/Eastern", hours, hours, "", "", 0]
    return [10, request, *names, *listing, *times, 1, *blank(4), "COMMON", 0.0001, 0.0001, 100]


def _ticket(order, account):
    side = "BUY" if order.quantity > 0 else "SELL"
    terms = [side, abs(order.quantity), "MKT", 0, 0, "DAY", "", account, "", 0, order.client_id]
    return [*contract(order.wire["contract"], order.symbol), *terms]


def permanent_id(order):
    return 7000 + order.number


def open_order(order, account, status):
    head = [
        5,
        order.wire["id"],
        *_ticket(order, account),
        order.wire["client"],
        permanent_id(order),
    ]
    # Zeros count the legs, routes and conditions that a plain order lacks.
    middle = [*blank(9 + 29 + 7), 0, 0, 0, *blank(3 + 1 + 4), 0, "", 0, 0]
    return [*head, *middle, status, *blank(16), 0, *blank(16 + 3 + 5)]


def completed_order(order, account, status):
    middle = [*blank(8 + 23 + 5), 0, 0, 0, *blank(3 + 1 + 3), 0, "", 0]
    tail = [*blank(2), 0, *blank(6), abs(order.filled), *blank(8 + 5)]
    return [101, *_ticket(order, account), permanent_id(order), *middle, status, *tail]


def order_status(order, status):
    sizes = [abs(order.filled), abs(order.quantity - order.filled), order.price]
    ids = [permanent_id(order), 0, order.price, order.wire["client"]]
    return [3, order.wire["id"], status, *sizes, *ids, "", 0]


def execution(request, order, account, name, fill):
    side = "BOT" if fill.quantity > 0 else "SLD"
    deal = [name, f"{fill.time:%Y%m%d %H:%M:%S} UTC", account, "NYSE", side, abs(fill.quantity)]
    ids = [permanent_id(order), order.wire["client"], 0]
    totals = [abs(order.filled), order.price, order.client_id, "", "", "", 1]
    head = [11, request, order.wire["id"], *contract(order.wire["contract"], order.symbol)]
    return [*head, *deal, fill.price, *ids, *totals]


def commission(name, fill):
    return [59, 1, name, fill.fee, "USD", "", "", ""]
