"""Does one pair revert?"""
