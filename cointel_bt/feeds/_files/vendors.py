"""What research databases and exchanges mean by their columns."""

SHARE_SERIES = frozenset(("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV"))
