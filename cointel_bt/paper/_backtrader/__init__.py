"""Backtrader's live broker and feeds."""
