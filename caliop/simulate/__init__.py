"""A seeded simulator of the orbit, the atmosphere and the instrument."""
