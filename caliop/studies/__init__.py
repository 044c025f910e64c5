"""Published studies, repeated on the granules of a workspace."""
