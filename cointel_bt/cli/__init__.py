"""The ``cointel`` command. Its flags and JSON keys are public; its Python names are not."""

from cointel_bt.cli._main import main

__all__ = ["main"]
