"""Noise, the calibration factor α and normalized PDFs, after Wu et al. (2011)."""
