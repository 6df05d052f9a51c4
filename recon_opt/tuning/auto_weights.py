"""How Auto shares its weight among MinT, OLS and IComb. docs/auto.md gives the reasons."""

from dataclasses import dataclass

import numpy as np

SHORT_HISTORY = 24  # periods


@dataclass(frozen=True)
class Evidence:
    """Sizes, and ratios of mean squared one-step errors."""

    periods: int
    series: int
    ols_to_base: float = 1.0  # in the validation periods. What OLS removes is exactly the incoherence
    mint_to_ols: float = 1.0  # in sample
    icomb_to_mint: float = 0.0  # in validation. Until it is measured, the best that it could be

    def weights(self) -> dict[str, float]:
        icomb = min(self._icomb_caps().values()) * self._incoherence()
        ols = 0.5 * self._doubt_of_mint() * _ramp(self.periods, SHORT_HISTORY, 48)
        return {"MinT": (1 - icomb) * (1 - ols), "OLS": (1 - icomb) * ols, "IComb": icomb}

    def choice(self) -> str:
        weights = self.weights()
        factors = self._icomb_caps() | {"the base forecasts nearly add up already": self._incoherence()}
        mixture = ", ".join(f"{weight:.0%} {name}" for name, weight in weights.items() if weight > 0)
        why = min(factors, key=factors.__getitem__)
        return mixture if weights["IComb"] == 1 else f"{mixture}, as {why}"

    def _icomb_caps(self) -> dict[str, float]:
        return {
            "the history is short": _ramp(self.periods, SHORT_HISTORY, 120),
            "the series are few beside the periods": float(np.clip(self.series / max(self.periods, 1), 1 / 3, 1)),
            "MinT fits well": max(self._doubt_of_mint(), _ramp(self.icomb_to_mint, 1, 0.8)),
            "IComb does worse in validation": _ramp(self.icomb_to_mint, 1.5, 1),
        }

    def _incoherence(self) -> float:
        return _ramp(1 - self.ols_to_base, 0.0001, 0.01)

    def _doubt_of_mint(self) -> float:
        return _ramp(self.mint_to_ols, 0.8, 0.9)


def _ramp(value: float, zero_at: float, one_at: float) -> float:
    return float(np.clip((value - zero_at) / (one_at - zero_at), 0, 1))
