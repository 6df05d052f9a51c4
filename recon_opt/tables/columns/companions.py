"""The columns that state a model's uncertainty beside its forecasts: variances, interval ends and quantiles."""

import re

from ...hierarchy.totals.labels import folded
from ...workflow.job import Companion

_NUMBER = r"(?P<number>\d*\.?\d+)"
_SIDE = "lo|hi|lower|upper|lwr|upr"
_ENDINGS = [
    re.compile(rf"(?:(?P<model>.+?)[-_ ])??{ending}", re.IGNORECASE)
    for ending in (
        rf"(?P<word>{_SIDE}|low|high)[-_ .]?{_NUMBER}%?",
        rf"{_NUMBER}%?[-_ .](?P<word>{_SIDE})",
        rf"\.?(?:(?:ci|pi|conf)[-_ .])?(?P<word>{_SIDE})(?:[-_ ]?(?:bound|limit|ci|pi))?(?P<number>)",
        rf"(?P<word>q|ql|p|quantile)[-_ ]?{_NUMBER}",
        r"(?P<word>)(?P<number>0\.\d+)",
        rf"(?P<word>){_NUMBER}%",
        r"(?P<word>median|var|variance|sd|std)(?P<number>)",
    )
]
_SIDES = dict.fromkeys(("lo", "low", "lower", "lwr"), "lower") | dict.fromkeys(("hi", "high", "upper", "upr"), "upper")
UNSTATED_LEVEL = 80  # Prophet's default. The reconciled ends of a symmetric interval are the same at any level
_SPREADS = {"var": "variance", "variance": "variance", "sd": "sd", "std": "sd"}
_MEDIAN = "quantile_0.5"
_OUR_OUTPUT = "reconciled"


def find_companions(columns: list[str], chosen: str | None = None) -> tuple[dict[str, list[Companion]], list[str]]:
    """Group the quantiles and interval ends by their model's column, and list those that belong to none.

    One that names no model goes with the only, or the chosen one. The ends of a 100% interval belong to none.
    """
    readings = {column: found for column in columns if column != chosen and (found := _read(column))}
    models = [column for column in columns if column not in readings]
    owners: dict[str | None, str] = {model: model for model in models}
    if chosen or len(models) == 1 or _OUR_OUTPUT in models:
        owners[None] = chosen or (models[0] if len(models) == 1 else _OUR_OUTPUT)
    if chosen and (found := _read(chosen)):
        owners.setdefault(found[0], chosen)
    for column, (model, companion) in readings.items():
        if companion.label == _MEDIAN:  # a model of quantiles alone has its median as the forecast
            owners.setdefault(model, column)
    extremes = [column for column, (_, companion) in readings.items() if companion.probability in (0, 1)]
    companions: dict[str, list[Companion]] = {}
    for column, (model, companion) in readings.items():
        if model in owners and owners[model] != column and column not in extremes:
            companions.setdefault(owners[model], []).append(companion)
    # A lone median says nothing of the spread. It is another model.
    companions = {model: own for model, own in companions.items() if any(each.label != _MEDIAN for each in own)}
    unowned = {column: companion for column, (model, companion) in readings.items() if model not in owners}
    orphans = [column for column, each in unowned.items() if each.probability is not None and each.label != _MEDIAN]
    return companions, list(dict.fromkeys(orphans + extremes))


def _read(column: str) -> tuple[str | None, Companion] | None:
    """The model that a column's name mentions, and what the column would hold."""
    match = next(filter(None, (ending.fullmatch(column) for ending in _ENDINGS)), None)
    if match is None:
        return None
    model = match["model"]
    word = folded(match["word"])
    if word in _SPREADS:
        return None if model is None and word == "var" else (model, Companion(column, _SPREADS[word]))  # VAR is a model
    if word in _SIDES:
        side = _SIDES[word]
        level = float(match["number"] or UNSTATED_LEVEL)
        label = f"{side}_{level:g}" if match["number"] else side
        half = level / 200 if side == "upper" else -level / 200
        return (model, Companion(column, label, round(0.5 + half, 9))) if 0 <= level <= 100 else None
    if model is None and word and len(match["number"]) == 1:  # q1 may be a quarter or a quartile
        return None
    number = float(match["number"] or 0.5)
    probability = number if number < 1 and "%" not in column else round(number / 100, 9)
    is_quantile = 0 < probability < 1 or (probability in (0, 1) and model is not None)
    return (model, Companion(column, f"quantile_{probability:g}", probability)) if is_quantile else None
