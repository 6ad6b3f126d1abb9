"""The link to a Backtrader broker: its terms, a strategy's books in it, and how orders fill."""
