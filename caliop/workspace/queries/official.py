"""A threshold against NASA's Level 2 over months, and what Level 2 itself finds."""

from collections.abc import Callable
from copy import copy
from itertools import chain
from numbers import Real
from typing import Any, Self, Unpack

import numpy as np
import xarray as xr

from caliop.detection import occurrence, official
from caliop.detection.occurrence import ALTITUDE, LATITUDE, bands_between, level_weights
from caliop.detection.official import PRODUCTS, ZONAL_SUMS, Products, Reference
from caliop.detection.scores import COUNTS, with_scores
from caliop.detection.stops import K_STOPS, fine_steps
from caliop.detection.tally import Tally
from caliop.detection.thresholds import AnyThresholds, Thresholds, as_thresholds, require_rules
from caliop.errors import CaliopError
from caliop.instrument import CHANNEL_NAMES, PERIODS, SURFACE_CLEARANCE
from caliop.noise.cells import ratio
from caliop.profiles.forms import GRID
from caliop.profiles.standard import refusal, require_values, standard
from caliop.workspace.derive.derivation import STORED, Derivation, Input
from caliop.workspace.derive.pairing import partners
from caliop.workspace.derive.results import Results
from caliop.workspace.derive.sums import MonthlySums, SumOptions
from caliop.workspace.queries.detections import GLOBE, calendar, zones_of
from caliop.workspace.queries.selection import TROPICS, band_of
from caliop.workspace.store.entries import describe

_NEEDED = "05kmMLay, 05kmCLay with 05kmALay, the VFM or a 5 km profile product"


class Official:
    """Thresholds against Level 2. Months and options are as in `Workspace.detections`.

    Only profiles that have both Level 1B and Level 2 count. Features that Level 2 found at a
    coarser horizontal averaging than `max_averaging` km count as clear air. Records with weak
    shots do not count: the attribute `unobserved_profiles` says for how many of the months'
    `level2_profiles` that is so, wherever they lie.
    """

    _keeps_weak_shots = False

    def __init__(
        self, results: Results, products: Products = PRODUCTS, needed: str = _NEEDED
    ) -> None:
        self._results, self._products, self._needed = results, products, needed
        self._level2 = Input((*chain(*products),), variables=official.VARIABLES, every=True)
        inputs = STORED, self._level2
        self._scores = Derivation(
            "scores", 3, inputs, official.add_scores, empty=official.no_scores
        )
        self._zonal = Derivation("level2", 3, inputs, official.add_zonal, empty=official.no_zonal)

    def with_weak_shots(self) -> Self:
        """The same questions, in which NASA's records with weak laser shots count too."""
        other = copy(self)
        other._keeps_weak_shots = True
        return other

    @property
    def identity(self) -> tuple[Products, bool]:
        """What tells one reference from another."""
        return self._products, self._keeps_weak_shots

    def features(self, profiles: xr.Dataset, *, max_averaging: float = 5) -> xr.Dataset:
        """Level 2's `feature`, `observed` and `backscatter` on the grid of 5 km profiles."""
        reference, catalog = self._reference(max_averaging), self._results.catalog
        given = standard(profiles, GRID._replace(required=(*GRID.required, "is_night", "channel")))
        require_values(given.dataset, ["profile"])
        entry = describe(given.dataset, "", catalog.folder, None).entry
        found = partners(catalog, entry, self._level2.products)
        if not found and "version" not in profiles.attrs:
            raise refusal(profiles, "has lost the attributes that pair it with Level 2: keep them")
        level2 = [self._results.stored(each.name) for each in found]
        return given.like_given(reference.features(level2, given.dataset))

    def compare(
        self,
        thresholds: AnyThresholds,
        channel: str,
        period: str,
        first: str | None = None,
        last: str | None = None,
        *,
        max_averaging: float = 5,
        anomaly: bool = True,
        **options: Unpack[SumOptions],
    ) -> xr.Dataset:
        """What `compare_masks` gives for `detect` against Level 2, on (latitude, altitude)."""
        thresholds = as_thresholds(thresholds)
        tally = Tally.holding(thresholds, channel, period)
        rule, zones = tally.rule(thresholds), zones_of(bands_between(GLOBE), anomaly)

        def combine(months: MonthlySums) -> xr.Dataset:
            parts = sum(
                np.array([tally.at(t, rule, zones) for t in official.sides(m)]) for m in months
            )
            coords = occurrence.from_sums([], {"latitude": LATITUDE, "altitude": ALTITUDE}).coords
            return _table(parts, ("latitude", "altitude")).assign_coords(coords)

        scores = self._scores.using(self._reference(max_averaging), tally)
        found = self._ask(scores, combine, first, last, **options)
        return found.assign_coords(channel=channel, period=period)

    def against_k(
        self,
        thresholds: AnyThresholds,
        channel: str,
        period: str,
        first: str | None = None,
        last: str | None = None,
        *,
        altitude: tuple[float, float] = (0, 19),
        latitude: tuple[float, float] = GLOBE,
        max_averaging: float = 5,
        anomaly: bool = True,
        **options: Unpack[SumOptions],
    ) -> xr.Dataset:
        """The same on `k`, over all levels that reach into `altitude`."""
        thresholds = as_thresholds(thresholds)
        require_rules(thresholds, "A curve against k")
        tally = Tally.holding(thresholds, channel, period)
        bound = thresholds.rule(channel, period).bound
        inside, zones = level_weights(altitude) > 0, zones_of(bands_between(latitude), anomaly)

        def combine(months: MonthlySums) -> xr.Dataset:
            parts = sum(
                np.array([tally.against_k(t, bound, zones) @ inside for t in official.sides(m)])
                for m in months
            )
            return _table(parts, ("k",)).assign_coords(k=np.array(tally.stops.ks, float))

        scores = self._scores.using(self._reference(max_averaging), tally)
        found = self._ask(scores, combine, first, last, **options)
        return found.assign_coords(channel=channel, period=period)

    def solve_k(
        self, thresholds: AnyThresholds, channel: str, period: str, *months: str, **selection: Any
    ) -> Thresholds:
        """A copy with the k of best `agreement`, in fine steps on either side of the best stop.

        Of equals it is the lowest. The other arguments are those of `against_k`.
        """
        thresholds = as_thresholds(thresholds)

        def errors(k: float) -> dict[float, int]:
            trial = thresholds.with_rule(channel, period, k=k)
            table = self.against_k(trial, channel, period, *months, **selection)
            if table.hit_rate.isnull().all():
                subject = f"{CHANNEL_NAMES[channel]} by {period}"
                raise CaliopError(f"{subject}: Level 2 has no features here to agree with")
            wrong = table.test_only + table.reference_only
            return dict(zip(table.k.values.tolist(), wrong.values.tolist(), strict=True))

        tried = errors(K_STOPS[0])
        best = K_STOPS.index(min(tried, key=tried.__getitem__))
        for stop in K_STOPS[best : best + 2]:
            if steps := fine_steps(stop):
                tried |= errors(steps[0])
        return thresholds.with_rule(channel, period, k=min(sorted(tried), key=tried.__getitem__))

    def occurrence(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        max_averaging: float = 5,
        clearance: float = SURFACE_CLEARANCE,
        anomaly: bool = True,
        reached: bool = False,
        **options: Unpack[SumOptions],
    ) -> xr.Dataset:
        """Level 2's `occurrence` and `mean_backscatter` on (period, latitude, altitude).

        As for a threshold, only levels `clearance` km or more above the surface count. With
        `reached`, its "no signal" and the air under its opaque layers are left out, and not clear.
        """
        zonal = self._zonal.using(self._reference(max_averaging, clearance))
        zones = zones_of(bands_between(GLOBE), anomaly, reached)

        def combine(months: MonthlySums) -> xr.Dataset:
            sums = sum(_in_zones(totals, zones) for totals in months)
            coords = {"period": list(PERIODS), "latitude": LATITUDE, "altitude": ALTITUDE}
            return _found(np.asarray(sums), coords)

        return self._ask(zonal, combine, first, last, **options)

    def monthly(
        self,
        first: str | None = None,
        last: str | None = None,
        *,
        altitude: tuple[float, float] = (14.75, 15.25),
        latitude: tuple[float, float] = TROPICS,
        max_averaging: float = 5,
        clearance: float = SURFACE_CLEARANCE,
        anomaly: bool = True,
        reached: bool = False,
        **options: Unpack[SumOptions],
    ) -> xr.Dataset:
        """The same on (period, time), for the months of `Detections.monthly`."""
        zonal = self._zonal.using(self._reference(max_averaging, clearance))
        weights, zones = (
            level_weights(altitude),
            zones_of(bands_between(band_of(latitude, options)), anomaly, reached),
        )

        def combine(months: MonthlySums) -> xr.Dataset:
            time, places = calendar(months)
            sums = np.zeros((len(ZONAL_SUMS), len(PERIODS), time.size))
            for place, totals in zip(places, months, strict=True):
                sums[..., place] = _in_zones(totals, zones).sum(2) @ weights
            return _found(sums, {"period": list(PERIODS), "time": time})

        return self._ask(zonal, combine, first, last, **options)

    def _ask(
        self,
        derivation: Derivation,
        combine: Callable[[MonthlySums], xr.Dataset],
        first: str | None,
        last: str | None,
        **options: Unpack[SumOptions],
    ) -> xr.Dataset:
        months = self._results.sums.months(first, last, options.get("version"))
        start, stop = months[0].month, months[-1].month
        held = {
            product
            for product in self._level2.products
            for other in self._results.catalog.month_stamps((product,))
            if start <= other.month <= stop
        }
        if not any(held.issuperset(names) for names in self._products):
            span = " to ".join(dict.fromkeys([start, stop]))
            raise CaliopError(f"There is no Level 2 for {span}. It takes {self._needed}.")

        def counted(months: MonthlySums) -> xr.Dataset:
            return combine(months).assign_attrs(official.profile_counts(months))

        found = self._results.sums.answer([derivation], counted, first, last, **options)
        return found.assign_attrs(level2_products=" ".join(sorted(held)))

    def _reference(self, max_averaging: float, clearance: float = SURFACE_CLEARANCE) -> Reference:
        if not (isinstance(max_averaging, Real) and max_averaging > 0):
            raise CaliopError(f"max_averaging must be a distance in km, not {max_averaging!r}")
        settings = self._products, float(max_averaging), self._keeps_weak_shots
        return Reference(*settings, clearance=clearance)


def _table(parts: Any, dims: tuple[str, ...]) -> xr.Dataset:
    """From the levels observed and detected among Level 2's features, and in its clear air."""
    (features, hits), (clear, alarms) = (part[:2].astype(np.int64) for part in parts)
    counts = hits, alarms, features - hits, clear - alarms
    table = with_scores(xr.Dataset({n: (dims, c) for n, c in zip(COUNTS, counts, strict=True)}))
    attrs = {"long_name": "share of Level 2's clear air that is flagged", "units": "1"}
    return table.assign(false_alarm_rate=(dims, ratio(alarms, clear), attrs))


def _in_zones(totals: dict[str, np.ndarray], zones: np.ndarray) -> np.ndarray:
    """On (sum, period, band, level), without the bands that are not chosen."""
    bands, parts = zones.any(axis=(1, 2)), zones.any(axis=0)
    return np.array([totals[name][:, bands][:, :, parts].sum(2, float) for name in ZONAL_SUMS])


def _found(sums: np.ndarray, coords: dict[str, object]) -> xr.Dataset:
    """Where only some granules have γ′, their mean stands for all."""
    observed, detected, measured, total = sums
    total = np.where(observed > 0, ratio(total, measured) * observed, 0)
    found = occurrence.from_sums([observed, detected, 0 * observed, total], coords)
    return found.drop_vars(["negative", "negative_false_alarms"])
