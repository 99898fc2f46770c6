"""Delimited text: from lines to cells, to numbers, and to named arrays."""
