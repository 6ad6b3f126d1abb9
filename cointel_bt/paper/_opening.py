"""The book with which a run starts: a new one, or the stored one with today's symbols."""

import secrets
from dataclasses import replace
from typing import NamedTuple

from cointel_bt.paper._legs import some
from cointel_bt.paper._market_data.fetch import countable, in_columns
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.journal import Journal
from cointel_bt.trading._rules import require_history


class Opening(NamedTuple):
    """``options`` and ``settings`` have the state's legs. ``news`` says how those have changed."""

    options: Options
    settings: Settings
    book: Book
    news: str


def open_book(journal: Journal, options: Options, settings: Settings) -> Opening:
    """Refuses settings that a stored run cannot carry on with."""
    if (head := journal.head()) is None:
        book = Book(secrets.token_hex(8), float(settings.rules.cash), float(settings.rules.cash))
        before = set(settings.symbols)
    else:
        stored, book = head
        settings = settings.renamed(book.aliases).continuing(stored, options.state)
        before = set(stored["symbols"]) - set(stored["removed"])
    options = _with_legs(options, settings, book)
    if head is None and options.replay is not None:
        what = "bars" if options.portfolio else "common bars"
        require_history(len(options.replay), settings.rules, what)
    given = [symbol for symbol in settings.symbols if symbol not in settings.removed]
    added = [symbol for symbol in given if symbol not in before]
    removed = [symbol for symbol in settings.removed if symbol in before]
    if head is None or added or removed:
        journal.put_settings(settings.stored())
    book.widen(settings.symbols)
    book.joining += tuple(added)
    for symbol in added:  # Another company may have been given the ticker of one that is gone.
        book.standing_down.pop(symbol, None)
    news = [f"Added, from the next choice of pairs: {some(added)}."] if added else []
    news += [f"Removed, and closed from the next bar: {some(removed)}."] if removed else []
    return Opening(options, settings, book, " ".join(news))


def _with_legs(options: Options, settings: Settings, book: Book) -> Options:
    if members := options.members:
        names = tuple(book.aliases.get(symbol, symbol) for symbol in members.symbols)
        members = replace(members, symbols=names)
    options = replace(options, symbols=settings.symbols, removed=settings.removed, members=members)
    if options.replay is None:
        return options
    return replace(options, replay=countable(in_columns(options.replay, settings.symbols), options))
