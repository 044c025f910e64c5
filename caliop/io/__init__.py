"""Files to and from xarray: the only place that knows SDS names, fills and versions."""
