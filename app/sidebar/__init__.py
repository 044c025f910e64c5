"""The controls that pages are made of. They act only by changing the state."""
