"""Performance statistics and tests of significance."""
