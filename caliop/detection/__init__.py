"""Thresholds and the feature masks that they give."""
