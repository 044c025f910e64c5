"""CALIPSO lidar granules as xarray Datasets."""
