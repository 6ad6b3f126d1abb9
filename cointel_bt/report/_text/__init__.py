"""Results as paragraphs and tables, for the terminal, ``summary()``, notebooks and pages."""
