"""The altitude grid, the molecular model and the aggregation to 5 km."""
