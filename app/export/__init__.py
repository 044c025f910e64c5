"""Figures as pictures and as numbers, and reviews as documents, without a browser."""
