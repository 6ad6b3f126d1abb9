"""How did a portfolio of pairs do, and was it luck?"""
