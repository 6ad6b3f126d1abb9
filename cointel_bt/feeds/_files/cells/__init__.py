"""Reading dates and numbers, however they are spelled."""
