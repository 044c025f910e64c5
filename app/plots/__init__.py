"""Datasets in, figure descriptions out. Imports no drawing library."""
