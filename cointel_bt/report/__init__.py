"""HTML pages and metrics of results, reached through their ``to_html()`` and ``plot()``."""
