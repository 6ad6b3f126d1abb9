"""``python -m cointel_bt`` is ``cointel``."""

from cointel_bt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
