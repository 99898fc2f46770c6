"""The bottom layer: input checks, safe arithmetic, work over columns, and progress bars."""
