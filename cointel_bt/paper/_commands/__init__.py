"""What the ``cointel paper`` commands do, without the printing."""
