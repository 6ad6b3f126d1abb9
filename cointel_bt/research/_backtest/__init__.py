"""Which strategy did best, and was it luck?"""
