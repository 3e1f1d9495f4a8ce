"""What the notebooks show, and running and rendering them. Most of it needs the notebooks extra."""
