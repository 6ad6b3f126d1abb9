"""The summary of a portfolio, which has the layout of a pair's."""

from cointel_bt.report._text.backtest import summary

__all__ = ["summary"]
