"""Which pairs of a universe revert?"""
