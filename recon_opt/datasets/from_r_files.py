"""Build the data sets whose sources are R's data files. Each builder takes the paths of its downloads."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..hierarchy import Hierarchy
from .building import (
    Built,
    dated,
    from_long,
    from_matrix,
    from_rdatasets,
    from_wide,
    widened,
    with_census_areas,
    without_twins,
)
from .downloads import read_r

_SPECIES = {
    "Bulls, bullocks and steers": "Bovine",
    "Calves": "Bovine",
    "Cows and heifers": "Bovine",
    "Lambs": "Ovine",
    "Sheep": "Ovine",
    "Pigs": "Pigs",
}
_SUPERMARKETS = "Supermarket and grocery stores"
_OTHER_FOOD = "Liquor and other specialised food"
_RETAIL_GROUPS = {
    "Cafes, restaurants and takeaway food services": [
        "Cafes, restaurants and catering services",
        "Takeaway food services",
    ],
    "Clothing, footwear and personal accessory retailing": [
        "Clothing retailing",
        "Footwear and other personal accessory retailing",
    ],
    "Department stores": ["Department stores"],
    "Food retailing": [_OTHER_FOOD, _SUPERMARKETS],
    "Household goods retailing": [
        "Electrical and electronic goods retailing",
        "Furniture, floor coverings, houseware and textile goods retailing",
        "Hardware, building and garden supplies retailing",
    ],
    "Other retailing": [
        "Newspaper and book retailing",
        "Other recreational goods retailing",
        "Other retailing n.e.c.",
        "Pharmaceutical, cosmetic and toiletry goods retailing",
    ],
}
# By the cantons' official numbers, which is also their order in the file.
_SWISS_REGIONS = {
    "Zurich": [1],
    "Mittelland": [2, 10, 11, 24, 26],
    "Central": [3, 4, 5, 6, 7, 9],
    "East": [8, 14, 15, 16, 17, 18, 20],
    "Northwest": [12, 13, 19],
    "Ticino": [21],
    "Leman": [22, 23, 25],
}
_WELSH_AREAS = {"South East": ["AB", "CTM", "CV"], "North": ["BC"], "Central and West": ["HD", "POW", "SB"]}
_INCOMPLETE_DRUG_CLASSES = ["A05", "R", "S"]
_GAPMINDER_NAMES = {"Bahamas, The": "Bahamas", "Korea, Rep.": "South Korea"}
_GAS_SECTORS = ["Commercial", "Electric Power", "Industrial", "Residential"]
_ITALY_FREE = ["D21X31", "D11", "D12", "D2X3", "P31_S14", "P31_S15", "P31_S13", "P32_S13", "P51G", "P52", "P53", "B11"]


def _parent_of(children: dict[str, list[str]] | dict[str, list[int]]) -> dict[str | int, str]:
    return {child: parent for parent, own in children.items() for child in own}


def _monthly(source: Path) -> pd.DataFrame:
    long = read_r(source).rename(columns=str.lower)
    return long.assign(month=long.month.dt.to_period("M"))


def _is_mostly_zero(wide: pd.DataFrame) -> "pd.Series[bool]":
    return (wide == 0).mean() > 0.5


def aus_infant_deaths(source: Path) -> Built:
    table = pd.DataFrame(read_r(source)).filter(like=" ")
    state, sex = zip(*table.columns.str.split(), strict=True)
    return from_wide(dated(table, "1933", "Y"), "state * sex", state=state, sex=sex)


def aus_livestock(source: Path) -> Built:
    long = _monthly(source)
    long["species"] = long.animal.astype(str).map(_SPECIES)
    long = long[~long.state.isin(["Australian Capital Territory", "Northern Territory"])]
    structure = "species/animal * state"
    return without_twins(from_wide(widened(long, structure, "month", "count").dropna(), structure))


def aus_retail(source: Path) -> Built:
    long = _monthly(source)
    long = long[~long.state.isin(["Northern Territory", "Tasmania"])]
    industries = long.pivot(index=["month", "state"], columns="industry", values="turnover")
    industries[_OTHER_FOOD] = industries["Food retailing"] - industries[_SUPERMARKETS]  # Queensland's own have gaps
    long = industries.melt(ignore_index=False).reset_index()
    long["group"] = long.industry.map(_parent_of(_RETAIL_GROUPS))
    return without_twins(from_long(long, "state * group/industry", "month", "value"))


def italy_gdp(values: Path, constraints: Path) -> Built:
    """GDP is a sum in three ways, so some series must be solved for: those that are not in `_ITALY_FREE`."""
    wide = dated(read_r(values).to_pandas(), "2000Q1", "Q")
    A = read_r(constraints).to_pandas()
    solved = A.columns.difference(_ITALY_FREE, sort=False)
    sums = pd.DataFrame(-np.linalg.solve(A[solved], A[_ITALY_FREE]).round(), solved, _ITALY_FREE)
    parts = pd.DataFrame(np.eye(len(_ITALY_FREE)), _ITALY_FREE, _ITALY_FREE)
    return Built(Hierarchy.from_summing_matrix(pd.concat([sums, parts])), wide[_ITALY_FREE])


def market_events(source: Path) -> Built:
    wide = read_r(source).to_pandas().drop(columns="ALL")
    return from_wide(wide, "sector", sector=wide.columns)


def nsw_offences(source: Path) -> Built:
    return from_long(_monthly(source), "type", "month", "count")


def ons_deaths(source: Path) -> Built:
    long = read_r(source).rename(columns={"category_1": "sex", "category_2": "age"})
    long = long[long.sex.isin(["Females", "Males"]) & (long.date < "2020")]  # the age bands change in 2020
    return from_long(long, "sex * age", "date", "counts")


def pbs_scripts(source: Path) -> Built:
    long = _monthly(source)
    long = long[(long.month >= "1994-07") & ~long.atc2.isin(_INCOMPLETE_DRUG_CLASSES)]
    structure = "concession * atc1/atc2"
    wide = widened(long, structure, "month", "scripts")
    return without_twins(from_wide(wide.loc[:, ~_is_mostly_zero(wide)], structure))


def sfo_passengers(source: Path) -> Built:
    names = {"geo_summary": "scope", "geo_region": "region", "activity_type_code": "direction"}
    long = read_r(source).drop_duplicates().rename(columns=names)  # the file has each row twice
    long["month"] = pd.to_datetime(long.activity_period.astype(str), format="%Y%m").dt.to_period("M")
    long = long[long.direction.isin(["Deplaned", "Enplaned"]) & (long.month <= "2020-02")]
    structure = "scope/region * direction"
    return without_twins(from_wide(widened(long, structure, "month", "passenger_count").dropna(axis=1), structure))


def swiss_tourism(source: Path) -> Built:
    wide = dated(read_r(source)["ts"].to_pandas().drop(columns="Schweiz"), "2005-01", "M")
    regions = [region for _, region in sorted(_parent_of(_SWISS_REGIONS).items())]
    return without_twins(from_wide(wide, "region/canton", region=regions, canton=wide.columns))


def us_deaths_cause(source: Path) -> Built:
    found = read_r(source)
    wide = pd.DataFrame(found["data"].to_numpy(), columns=found["S"].to_pandas().index)
    return from_matrix(dated(wide, "1999-01", "M"), found["S"])


def us_gas(source: Path) -> Built:
    long = with_census_areas(read_r(source).drop(columns="state").rename(columns={"state_abb": "state"}))
    long["month"] = long.date.dt.to_period("M")
    long["sector"] = long.process.str.removesuffix(" Consumption")
    long = long[long.sector.isin(_GAS_SECTORS) & long.month.between("2001-01", "2019-12")]
    structure = "region/division/state * sector"
    wide = widened(long, structure, "month", "y").dropna(axis=1)
    return from_wide(wide.loc[:, ~_is_mostly_zero(wide)], structure)


def wales_ambulance(source: Path) -> Built:
    long = read_r(source)
    long = long.assign(board=long.lhb_code.astype(str), priority=long.category.astype(str))
    long["area"] = long.board.map(_parent_of(_WELSH_AREAS))
    return without_twins(from_long(long, "area/board * priority", "date", "incidents"))


def world_gdp(source: Path) -> Built:
    regions = from_rdatasets("dslabs", "gapminder")[["country", "continent", "region"]].drop_duplicates()
    long = read_r(source).rename(columns=str.lower)
    long["country"] = long.country.astype(str).replace(_GAPMINDER_NAMES)
    long = long.merge(regions, on="country")
    structure = "continent/region/country"
    millions = widened(long, structure, "year", "gdp").dropna(axis=1) / 1e6
    return from_wide(dated(millions, "1960", "Y"), structure)
