"""The ``cointel`` command. Its flags and JSON keys are public; its Python names are not."""

from cointel_bt.cli._app import main

__all__ = ["main"]
