"""The file of settings: ``--config`` reads one, and ``--out`` writes one as ``run.toml``.

Its keys are the command's own flags, so a new flag needs no code here.
"""
