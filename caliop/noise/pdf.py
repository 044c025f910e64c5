"""Normalized probability densities of Δβ (Wu et al. 2011, Figs 6–8 and 15)."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import BACKSCATTER_UNITS
from caliop.kernels import kernel
from caliop.noise.cells import ratio
from caliop.noise.gaussians import fit_gaussians

EDGES = 10.0 ** (np.arange(-70, 1) / 10)
"""Of |Δβ| in km⁻¹ sr⁻¹. A bin holds its lower edge."""
SIGNS = ("positive", "negative")
SLOTS = EDGES.size + 1
"""Counts for each sign: below the first edge, in each bin, and from the last edge on."""

# A float32's exponent and first three mantissa bits span less than a bin, so they leave one edge
# to compare with. That is exact, and several times faster than a logarithm.
_SHIFT, _SIGN = 20, 1 << 31
_SLOT_OF_PREFIX = np.searchsorted(
    EDGES, (np.arange(0x7F800000 >> _SHIFT, dtype=np.uint32) << _SHIFT).view(np.float32), "right"
).astype(np.uint8)
_EDGE_OF_PREFIX = np.append(EDGES, np.inf)[_SLOT_OF_PREFIX]
_DENSITY_UNITS = "km sr"


def normalized_pdf(
    excess: xr.DataArray, dim: Hashable | Iterable[Hashable] | None = None
) -> xr.Dataset:
    """The probability density of Δβ = β′ − molecular (km⁻¹ sr⁻¹), pooled over `dim` or all.

    density = samples in a bin / (all finite values × the bin's width), in km sr, on `sign` and
    `magnitude`: ten bins a decade of |Δβ| from 1e-7 to 1 (Wu et al. 2011, section 3). Values beyond
    the bins count in `total`. `gaussian` and `double_gaussian` are fitted to the negative side.
    """
    if not isinstance(excess, xr.DataArray):
        raise CaliopError(f"normalized_pdf takes a DataArray of Δβ, not a {type(excess).__name__}")
    several = isinstance(dim, Iterable) and not isinstance(dim, str)
    pooled = list(excess.dims if dim is None else dim if several else [dim])  # type: ignore[arg-type]
    if unknown := [name for name in pooled if name not in excess.dims]:
        raise CaliopError(f"Δβ has no dimension {unknown[0]!r}, only {excess.dims}")
    counts = xr.apply_ufunc(
        _histogram,
        excess.compute(),
        input_core_dims=[pooled],
        output_core_dims=[["sign", "slot"]],
        vectorize=True,
        keep_attrs=False,
    )
    return from_counts(counts)


def from_counts(counts: xr.DataArray) -> xr.Dataset:
    """The Dataset of `normalized_pdf` for counts on (..., sign, slot)."""
    outer, shape = counts.dims[:-2], counts.shape[:-2]
    total, samples = counts.values.sum(axis=(-2, -1)), counts.values[..., 1:-1]
    scale = ratio(np.ones(1), total[..., None] * np.diff(EDGES))
    single, double = (
        [fit_gaussians(samples[place][1], EDGES, components) for place in np.ndindex(shape)]
        for components in (1, 2)
    )

    def variable(dims: tuple, values: object, long_name: str, units: str) -> xr.Variable:
        sizes = {"sign": len(SIGNS), "magnitude": EDGES.size - 1, "component": 2}
        array = np.reshape(np.asarray(values), (*shape, *(sizes[name] for name in dims)))
        return xr.Variable((*outer, *dims), array, {"long_name": long_name, "units": units})

    bins, curve, parts = ("sign", "magnitude"), ("magnitude",), ("component",)
    units = BACKSCATTER_UNITS
    curves = [np.reshape([fit.counts for fit in fits], scale.shape) for fits in (single, double)]
    variables = {
        "density": (bins, samples * scale[..., None, :], "probability density", _DENSITY_UNITS),
        "samples": (bins, samples, "values in the bin", "1"),
        "total": ((), total, "all values", "1"),
        "gaussian": (curve, curves[0] * scale, "Gaussian fit", _DENSITY_UNITS),
        "gaussian_sigma": ((), [fit.sigma for fit in single], "σ of the Gaussian fit", units),
        "double_gaussian": (curve, curves[1] * scale, "double-Gaussian fit", _DENSITY_UNITS),
        "component_sigma": (parts, [fit.sigma for fit in double], "σ of each Gaussian", units),
        "component_share": (parts, [fit.share for fit in double], "share of each Gaussian", "1"),
    }
    centres = np.sqrt(EDGES[:-1] * EDGES[1:])
    return xr.Dataset(
        {name: variable(*description) for name, description in variables.items()}, counts.coords
    ).assign_coords(
        sign=list(SIGNS),
        magnitude=("magnitude", centres, {"long_name": "|Δβ|", "units": units}),
        width=("magnitude", np.diff(EDGES), {"long_name": "bin width", "units": units}),
        component=["narrow", "wide"],
    )


def day_night_difference(
    pdf: xr.Dataset, *, sigmas: float = 5.0, fewest_samples: int = 5
) -> xr.Dataset:
    """100 (day − night) / night of the positive side, in %, with its counting error.

    It is given in bins that lie wholly above `sigmas` times the Gaussian σ by day and that hold
    `fewest_samples` by day and by night (Wu et al. 2011, Fig. 15).
    """
    day, night = (pdf.sel(period=name, sign="positive", drop=True) for name in ("day", "night"))
    enough = (day.samples >= fewest_samples) & (night.samples >= fewest_samples)
    shown = enough & (EDGES[:-1] * xr.ones_like(pdf.magnitude) >= sigmas * day.gaussian_sigma)
    day, night = day.where(shown), night.where(shown)
    percent = 100 * day.density / night.density
    error = percent * (1 / day.samples + 1 / night.samples) ** 0.5
    return xr.Dataset(
        {
            "difference": (percent - 100).assign_attrs(long_name="day − night", units="%"),
            "difference_error": error.assign_attrs(long_name="standard error", units="%"),
        }
    )


def count_values(counts: np.ndarray, values: np.ndarray, cell: np.ndarray) -> None:
    """Add each finite `values[profile, level]` to `counts[level, cell[profile], sign, slot]`."""
    values = np.ascontiguousarray(values, np.float32)
    recent = np.zeros((len(counts), len(SIGNS) * SLOTS), counts.dtype)
    _count(counts.reshape(*counts.shape[:2], -1), values.view(np.uint32), cell, recent)


def _histogram(values: np.ndarray) -> np.ndarray:
    counts = np.zeros((1, 1, len(SIGNS), SLOTS), np.int64)
    count_values(counts, np.reshape(values, (-1, 1)), np.zeros(np.size(values), np.uint8))
    return counts[0, 0]


@kernel
def _count(counts: np.ndarray, bits: np.ndarray, cell: np.ndarray, recent: np.ndarray) -> None:
    """Profiles in one cell are first counted in `recent`, which stays in the processor's cache."""
    for i in range(cell.size):
        for level in range(bits.shape[1]):
            word = bits[i, level]
            prefix = np.uint32((word & ~_SIGN) >> _SHIFT)
            if prefix < _SLOT_OF_PREFIX.size:
                is_beyond = abs(np.uint32(word).view(np.float32)) >= _EDGE_OF_PREFIX[prefix]
                slot = _SLOT_OF_PREFIX[prefix] + is_beyond + SLOTS * (word > _SIGN)
                recent[level, np.uint8(slot)] += 1
        if i + 1 == cell.size or cell[i + 1] != cell[i]:
            own = cell[i]
            for level in range(bits.shape[1]):
                for place in range(recent.shape[1]):
                    counts[level, own, place] += recent[level, place]
                    recent[level, place] = 0
