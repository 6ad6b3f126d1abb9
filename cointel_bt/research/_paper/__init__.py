"""How did a paper run do, and what did it lose against its backtest?"""
