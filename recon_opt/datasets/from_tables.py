"""Build the data sets whose sources are CSV files or workbooks. Each builder takes the paths of its downloads."""

from ast import literal_eval
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import import_extra
from ..hierarchy import Hierarchy
from .building import Built, dated, from_long, from_matrix, from_wide, widened, with_census_areas, without_twins

_FUELS = {
    "Battery": ["Battery (Charging)", "Battery (Discharging)"],
    "Hydro (inc. Pumps)": ["Hydro", "Pumps"],
    "Solar": ["Solar (Rooftop)", "Solar (Utility)"],
    "Coal": ["Black Coal", "Brown Coal"],
    "Gas": ["Gas (CCGT)", "Gas (OCGT)", "Gas (Reciprocating)", "Gas (Steam)"],
}
_FUEL_CLASSES = {
    "Renewable": ["Hydro", *_FUELS["Solar"], "Wind", "Biomass"],
    "non-Renewable": [*_FUELS["Coal"], *_FUELS["Gas"], "Distillate"],
}
# Each sum's column in the workbook's sheet, with the columns of its parts.
_INCOME_SUMS = {2: [0, 1], 5: [3, 4], 7: [5, 6], 10: [7, 8, 9], 12: [2, 10, 11], 15: [12, 13, 14]}
_INCOME_NOTES = 9  # rows between the header and the first quarter
_DISTINCT_TRAFFIC_DAYS = 267  # the later rows are copies of the first ones
_WALMART_DEPARTMENTS = [2, 13, 38, 40, 90, 91, 92, 95]


def tourism(source: Path) -> Built:
    """A column's name is a letter each for the state, zone and region, and then the purpose of travel."""
    table = pd.read_csv(source).filter(regex=r"^[A-Z]{6}$")
    regions = dated(table.T.groupby(table.columns.str[:3]).sum().T, "1998-01", "M")
    codes = regions.columns
    return from_wide(regions, "state/zone/region", state=codes.str[0], zone=codes.str[:2], region=codes)


def unemployed(source: Path) -> Built:
    """The file has no row where nobody was counted."""
    long = pd.read_csv(source, header=0, names=["month", "duration", "state", "thousands"])
    long["month"] = pd.to_datetime(long.month, format="%b-%Y").dt.to_period("M")
    structure = "duration * state"
    return from_wide(widened(long, structure, "month", "thousands").fillna(0), structure)


def aus_electricity(source: Path) -> Built:
    table = pd.read_csv(source, index_col="date", parse_dates=True).filter(like="GWh")
    wide = table.iloc[:-1].rename(columns=lambda name: name.partition(" -")[0])  # the last day has only zeros
    sums = {"Total": list(wide.columns)} | _FUEL_CLASSES | _FUELS
    S = np.vstack([*(wide.columns.isin(parts) for parts in sums.values()), np.eye(wide.shape[1])])
    hierarchy = Hierarchy.from_summing_matrix(S, [*sums, *wide.columns])
    counts = {"Total": 1, "class": len(_FUEL_CLASSES), "fuel": len(_FUELS), "source": wide.shape[1]}
    level_of = np.repeat(list(counts), list(counts.values()))
    return Built(hierarchy.with_levels({level: np.flatnonzero(level_of == level) for level in counts}), wide)


def aus_gdp_expenditure(values: Path, matrix: Path) -> Built:
    return from_matrix(dated(pd.read_csv(values, index_col=0), "1984Q4", "Q"), pd.read_csv(matrix, index_col=0))


def aus_gdp_income(workbook: Path) -> Built:
    import_extra("openpyxl", "datasets", "This data set")
    sheet = pd.read_excel(workbook, "Income App", index_col=0).iloc[_INCOME_NOTES:]
    names = [" ".join(name.replace(";", " ").split()) for name in sheet.columns]
    wide = pd.DataFrame(sheet.to_numpy(float), pd.PeriodIndex(sheet.index, freq="Q"), names)
    parents = {names[part]: names[whole] for whole, parts in _INCOME_SUMS.items() for part in parts}
    hierarchy = Hierarchy.from_parents(parents)
    return Built(hierarchy, wide[[hierarchy.names[i] for i in hierarchy.bottom]])


def brazil_load(source: Path) -> Built:
    long = pd.read_csv(source).rename(columns={"desc_reg": "subsystem"})
    long["date"] = pd.to_datetime(long.date, format="ISO8601")
    return from_long(long[long.date <= "2022-05-31"], "subsystem", "date", "load_mwmed")


def labour(source: Path) -> Built:
    """A bottom series' column is named by a Python list of its status, sex and state."""
    table = pd.read_csv(source, index_col=0, parse_dates=True).to_period("M").filter(like="Employed")
    status, sex, state = zip(*map(literal_eval, table.columns), strict=True)
    return from_wide(table, "state/sex/status", state=state, sex=sex, status=status)


def pasta(source: Path) -> Built:
    """The days that the file lacks are public holidays, when the shop was presumably closed."""
    table = pd.read_csv(source, index_col="DATE", parse_dates=True).filter(like="QTY")
    _, brand, item = zip(*table.columns.str.split("_"), strict=True)
    return from_wide(table.asfreq("D", fill_value=0), "brand/item", brand=brand, item=list(map(int, item)))


def tourism_large(source: Path) -> Built:
    table = pd.read_csv(source, index_col=0, parse_dates=True).to_period("M")
    wide = table.filter(regex=r"^[A-Z]{3}(Hol|Vis|Bus|Oth)$")
    codes = wide.columns.str
    keys = {"state": codes[0], "zone": codes[:2], "region": codes[:3], "purpose": codes[3:]}
    return without_twins(from_wide(wide, "state/zone/region * purpose", **keys))


def traffic(values: Path, matrix: Path) -> Built:
    wide = pd.read_csv(values, index_col=0, parse_dates=True).iloc[:_DISTINCT_TRAFFIC_DAYS]
    S = pd.read_csv(matrix, index_col=0)
    return from_matrix(wide[S.index], S)


def us_flu_admissions(admissions: Path, locations: Path) -> Built:
    states = pd.read_csv(locations, dtype=str).rename(columns={"abbreviation": "state"})
    long = pd.read_csv(admissions, dtype={"location": str}, parse_dates=["date"])
    long = with_census_areas(long.merge(states[["location", "state"]], on="location"))
    structure = "region/division/state"
    return from_wide(widened(long, structure, "date", "value").dropna(axis=1), structure)


def walmart(sales: Path, stores: Path) -> Built:
    long = pd.read_csv(sales, parse_dates=["Date"]).merge(pd.read_csv(stores), on="Store").rename(columns=str.lower)
    long = long[long.dept.isin(_WALMART_DEPARTMENTS)]
    long = long.assign(store="store " + long.store.astype(str), dept="dept " + long.dept.astype(str))
    return from_long(long, "type/store * dept", "date", "weekly_sales")


def wiki2(source: Path) -> Built:
    wide = pd.read_csv(source, index_col=0, parse_dates=True).filter(regex=r"_\d+$")
    language, access, agent, article = zip(*wide.columns.str.split("_"), strict=True)
    keys = {"language": language, "access": access, "agent": agent, "article": article}
    return without_twins(from_wide(wide, "/".join(keys), **keys))
