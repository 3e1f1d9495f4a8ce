"""From files and data frames to one validated sample."""
