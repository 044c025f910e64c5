"""Small resources shipped with caliop."""
