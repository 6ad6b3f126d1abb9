"""HTML pages and figures of results, reached through their ``to_html()`` and ``plot()``."""
