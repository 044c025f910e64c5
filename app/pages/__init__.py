"""One module a page: its controls, and which figure it shows for a state."""
