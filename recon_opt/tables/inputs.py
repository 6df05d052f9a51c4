"""The tables of one reconciliation, read and matched with each other."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import pandas as pd

from ..arrays import Array, Indices
from ..calendars import season_of
from ..data.forecasts import series_names
from ..errors import FileError, Notes, OptionError, only_convergence_warnings
from ..hierarchy import Hierarchy
from ..hierarchy.parts import bottom_names
from ..hierarchy.structure import key_columns
from ..hierarchy.totals.labels import as_labels, folded
from ..reconcilers.base.loaded import Loaded
from ..reconcilers.base.reconciler import Reconciler
from ..workflow.job import Job
from ..workflow.lifetimes import with_launches
from .columns.across_tables import roles_of_tables, with_blank_keys
from .columns.pivots import filled_down, without_other_rows
from .files.headers import Expected
from .files.sources import read_cells
from .jobs.combining import Combiner
from .jobs.spans import with_spans
from .jobs.splitting import jobs_of
from .options import ReadOptions, kind_of
from .planning.overrides import OverrideTable
from .planning.prices import Prices, price_column
from .planning.timeline import Timeline
from .series.located import Located, actuals_in, describe_calendar, require_actuals
from .series.matching import chains_of, match_series
from .series.panel import Panel, read_panels
from .series.structure import is_formula, read_hierarchy
from .series.summing import missing_in_transactions, summed


@dataclass(frozen=True, eq=False)
class Inputs:
    """The tables of one reconciliation, with the hierarchy of their m series.

    Attributes
    ----------
    hierarchy : Hierarchy
    missing : str or None
        What an absent actual means.
    notes : list of str
        What the reader decided, each with the option that overrules it.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> inputs.hierarchy.names
    ['Total', 'A', 'B']
    """

    hierarchy: Hierarchy
    panels: dict[str, Panel]  # by role: "history", "fitted", "forecasts", and any "forecasts 2" and so on
    places: dict[str, Indices]  # of each panel's series in the hierarchy
    missing: str | None
    date_step: str | None = None  # if the user gave one
    notes: Notes = field(default_factory=Notes)
    overrides: OverrideTable | None = None
    prices: Prices | None = None
    ended: Sequence[str] = ()  # bottom series that have, if they have no forecast
    how: str = "sum"  # longer periods come from shorter ones

    @property
    def main(self) -> Panel:
        """The table whose keys and periods the results take: the forecasts, or else the history."""
        return _main_of(self.panels)

    @cached_property
    def actual(self) -> pd.DataFrame | None:
        """The whole history, without the aggregates that it leaves out."""
        if self._given_actual is not None and self.missing is None:
            require_actuals(self._tables, self._given_actual, self.hierarchy)
        return self._given_actual

    @property
    def season(self) -> int:
        """The periods in a cycle, from the history's dates. 1 if they show none."""
        return season_of(None if self.actual is None else self.actual.index)

    @property
    def calendar(self) -> str | None:
        """The calendar of the history's dates, in words. It is None if the history has no dates."""
        return None if self._given_actual is None else describe_calendar(self._tables, self._given_actual.index)

    def jobs(self, every_series: bool = False, combine: bool = False) -> Iterator[Job]:
        """Make a job for each model and cutoff, or with `combine` one of all the models for each cutoff.

        With `every_series`, a series without a forecast is an error.
        """
        actual = self.actual if every_series else self._given_actual
        given = self._tables, actual, self.missing, self.notes, every_series, self.ended
        return Combiner(*given).jobs() if combine else jobs_of(*given)

    def bounds_for(self, job: Job, fit: Reconciler, bounds: dict[str, Any]) -> dict[str, Any]:
        """Those options of `reconcile`, with the overrides for this job. A percentage is of the plan without any."""
        if self.overrides is None:
            return bounds

        @cache
        def plan() -> Array:
            with only_convergence_warnings():
                unrounded: dict[str, Any] = bounds | {"integer": False}
                return fit.reconcile(job.base, **unrounded)[fit.hierarchy_.names].to_numpy()

        overrides = self.overrides.placed(
            self._timeline(job, fit.hierarchy_), lambda: self._all_actuals, plan, self.notes
        )
        return bounds | {"overrides": overrides}

    def revenue(self, job: Job, hierarchy: Hierarchy, units: Array) -> Array:
        """The revenue of a job's units, (paths ×) horizon × m, whose series are those of the fit's `hierarchy`."""
        assert self.prices is not None
        return self.prices.revenue(units, self._timeline(job, hierarchy), hierarchy)

    def _timeline(self, job: Job, hierarchy: Hierarchy) -> Timeline:
        """A saved model may have the job's series in another order."""
        history = None if self._given_actual is None else self._given_actual.index
        return Timeline.of(replace(job, hierarchy=hierarchy), self.main, history)

    @cached_property
    def _all_actuals(self) -> pd.DataFrame | None:
        """The history of every series. One that has not begun, or has ended, sold nothing."""
        if self._given_actual is None:
            return None
        parts = self._given_actual[bottom_names(self.hierarchy)]
        parts = parts if self.missing == "unknown" else parts.fillna(0.0)  # any other gap has been refused
        return pd.DataFrame(parts.to_numpy() @ self.hierarchy.S.T, parts.index, self.hierarchy.names)

    def with_launches(self, job: Job) -> Job:
        """A job whose fitted values were made from the history, with the series that have only just begun as new.

        A regression would give their few fitted values any coefficient at all.
        """
        return with_launches(job, self.notes)

    def actual_around(self, jobs: Iterable[Job]) -> pd.DataFrame:
        """The whole history, with zeros before a series was new to one of those jobs, and after it retired from one."""
        actual = self._given_actual
        assert actual is not None
        if self.missing is not None:
            return actual
        names = bottom_names(self.hierarchy)
        changing = {name for job in jobs for name in (*job.new, *set(names) - set(job.hierarchy.names))}
        is_outside = actual[names].ffill().isna() | actual[names].bfill().isna()
        excused = is_outside & actual[names].columns.isin(changing)
        require_actuals(self._tables, actual, self.hierarchy, excused.to_numpy())
        return actual.fillna(dict.fromkeys(changing, 0.0))

    @cached_property
    def _tables(self) -> dict[str, Located]:
        return {role: Located(panel, self.hierarchy, self.places[role]) for role, panel in self.panels.items()}

    @cached_property
    def _given_actual(self) -> pd.DataFrame | None:
        return actuals_in(self._tables, self.missing, self.date_step)


def read_inputs(
    structure: Any,
    forecasts: Any,
    history: Any,
    fitted: Any,
    options: ReadOptions,
    *,
    overrides: Any = None,
    price: Any = None,
    model: Reconciler | None = None,
) -> Inputs:
    """Read the tables of one reconciliation, and match them with each other.

    Parameters
    ----------
    structure, forecasts, history, fitted
        As in `reconcile_table`. A table may be None.
    options : ReadOptions
    overrides : data frame or path, optional
        As in `reconcile_table`.
    price : number, str, data frame or path, optional
        One price for all; the name of a column of the forecasts or the history; or a table of prices.
    model : Reconciler, optional
        If it is from `load`, a product that it needs and that has no forecast has ended. The structure may then be
        None, for the model's own with any new products.

    Returns
    -------
    Inputs

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> [job.base.shape for job in inputs.jobs()]
    [(1, 3)]
    """
    saved = model if isinstance(model, Loaded) else None
    may_grow = structure is None
    if saved and structure is None:
        structure = saved.hierarchy_.time.series if saved.hierarchy_.time else saved.hierarchy_
    if not (is_formula(structure) or isinstance(structure, Hierarchy)):
        structure = read_hierarchy(structure, options)
    chains = chains_of(structure)
    names = set(map(folded, structure.names)) if isinstance(structure, Hierarchy) else set()
    expected = Expected(key_columns(chains), names)
    notes = Notes()

    sources = _by_role("history", history) | _by_role("fitted", fitted) | _by_role("forecasts", forecasts)
    tables = {role: read_cells(source, kind_of(role), expected, options) for role, source in sources.items()}
    if column := price_column(price):
        if not any(cells.find(column) for cells in tables.values()):
            raise FileError(f"`price` is {column!r}, which is no number, no file, and no column of these tables.")
        options = replace(options, ignore=[*as_labels(options.ignore), column])
    tables = {role: with_blank_keys(role, tables, expected, options, notes) for role in tables}
    roles = roles_of_tables(tables, expected, options, notes)
    for role, cells in tables.items():
        cells = without_other_rows(cells, roles[role], options, notes)
        tables[role] = filled_down(cells, roles[role], chains, options, notes)
    panels = read_panels(tables, roles, options, notes)
    how = options.how or "sum"
    panels = {role: summed(panel, role == "history", options, notes) for role, panel in panels.items()}
    panels = {role: with_spans(panel, how, notes) for role, panel in panels.items()}
    if how != "sum" and "forecasts" in panels and panels["forecasts"].spans is None:
        raise OptionError("`how` is for several time scales, and the forecasts have one. Leave it out.")
    hierarchy, panels, places = match_series(structure, panels, options, notes, may_grow)
    missing = options.missing or missing_in_transactions(panels.get("history"), options, notes)
    main = _main_of(panels)
    located = {role: Located(panel, hierarchy, places[role]) for role, panel in panels.items()}
    prices = None if price is None else Prices.read(price, located, main, options)
    table = None if overrides is None else OverrideTable.read(overrides, hierarchy, main, options, notes)
    ended = [*(table.ended if table else []), *(series_names(saved.kept_, hierarchy.names) if saved else [])]
    return Inputs(hierarchy, panels, places, missing, options.date_step, notes, table, prices, ended, how)


def _main_of(panels: dict[str, Panel]) -> Panel:
    return next(panels[role] for role in ("forecasts", "history", "fitted") if role in panels)


def _by_role(kind: str, given: Any) -> dict[str, Any]:
    """Forecasts and fitted values may be a list of tables."""
    tables = given if isinstance(given, list) and kind != "history" else [] if given is None else [given]
    return {kind if number == 1 else f"{kind} {number}": table for number, table in enumerate(tables, start=1)}
