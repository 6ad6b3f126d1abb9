"""Policies for many symbols in one account, and ways of choosing their pairs."""
