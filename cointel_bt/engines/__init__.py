"""The engines: Backtrader for one pair, and a batch engine for many lanes at once."""

from cointel_bt.engines._batch import BatchRun, run_batch

__all__ = ["BatchRun", "run_batch"]
