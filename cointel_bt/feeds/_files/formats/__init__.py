"""Opening folders, archives, text, JSON and workbooks as tables."""
