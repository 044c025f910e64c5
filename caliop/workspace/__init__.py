"""A folder of ingested granules: catalog, 5 km profiles and additive summaries."""
