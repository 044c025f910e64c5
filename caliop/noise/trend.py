"""The linear trend of a monthly series, apart from its seasonal cycle."""

import numpy as np
import xarray as xr


def seasonal_trend(
    series: xr.DataArray, *, harmonics: int = 2, fewest_months: int = 24
) -> xr.Dataset:
    """Fit y = c + trend·t + Σ (aₖ sin 2πkt + bₖ cos 2πkt), t in years, along a monthly `time`.

    The standard error is that of least squares times √((1 + φ) / (1 − φ)), φ being the correlation
    of the residuals of neighbouring months if it is positive. `trend_line` has that slope and
    the mean of the series. All is NaN with fewer than `fewest_months`.
    """
    years = series.time.values.astype("datetime64[M]").astype(float) / 12
    phases = 2 * np.pi * years[:, None] * np.arange(1, harmonics + 1)
    design = np.column_stack(
        [np.ones(years.size), years - years.mean(), np.sin(phases), np.cos(phases)]
    )
    trend, error, line = xr.apply_ufunc(
        lambda values: _fit(design, values, fewest_months),
        series,
        input_core_dims=[["time"]],
        output_core_dims=[[], [], ["time"]],
        vectorize=True,
        keep_attrs=False,
    )
    units = series.attrs.get("units", "1")
    yearly = f"{units} year-1"
    return xr.Dataset(
        {
            "trend": trend.assign_attrs(long_name="trend", units=yearly),
            "trend_error": error.assign_attrs(long_name="standard error of trend", units=yearly),
            "trend_line": line.transpose(*series.dims).assign_attrs(
                long_name="fit without its seasonal cycle", units=units
            ),
        }
    )


def _fit(
    design: np.ndarray, values: np.ndarray, fewest_months: int
) -> tuple[float, float, np.ndarray]:
    known = np.isfinite(values)
    if known.sum() < fewest_months:
        return np.nan, np.nan, np.full(values.size, np.nan)
    # Where some calendar months are never seen (polar night), harmonics may be redundant.
    inverse = np.linalg.pinv(design[known], rcond=1e-9)
    coefficients = inverse @ values[known]
    residual = values - design @ coefficients
    squares = np.nansum(residual**2)
    variance = squares / (known.sum() - np.linalg.matrix_rank(design[known]))
    persistence = max(np.nansum(residual[1:] * residual[:-1]) / squares, 0) if squares else 0
    error = np.sqrt(variance * np.sum(inverse[1] ** 2) * (1 + persistence) / (1 - persistence))
    years = design[:, 1] - design[known, 1].mean()
    return coefficients[1], error, values[known].mean() + coefficients[1] * years
