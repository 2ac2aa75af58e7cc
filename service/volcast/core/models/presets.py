"""Each paper's whole set of models under one name."""

from dataclasses import dataclass
from typing import Any

Spec = dict[str, Any]


@dataclass(frozen=True)
class Preset:
    summary: str
    members: list[Spec]


_VIX = {"indicator": "VIX", "transform": "daily_vol", "lags": 3}
_HOUSING = {"indicator": "HOUST", "transform": "log_growth", "lags": 36, "weights": "unrestricted"}
_TERM_SPREAD = {"indicator": "TERM_SPREAD", "lags": 36, "weights": "unrestricted"}
_MACRO = {
    "nfci": {"indicator": "NFCI", "lags": 52},
    "nai": {"indicator": "NAI", "lags": 36},
    "production": {"indicator": "INDPRO", "transform": "log_growth", "lags": 36},
    "housing": _HOUSING,
}


def _named(names: str) -> list[Spec]:
    return [{"name": name} for name in names.split()]


def _low_volatility() -> list[Spec]:
    markets = {"vix": _VIX, "housing": _HOUSING, "term_spread": _TERM_SPREAD}
    members = [
        *_named("hist_12m hist_4y hist_6m hist_1m"),
        *_named("riskmetrics_monthly_12m riskmetrics_monthly_6m riskmetrics_daily_12m riskmetrics_daily_6m"),
        *_named("gjr_garch panel_gjr_garch factor_garch"),
        *({"name": "factor_garch_midas", "alias": f"factor_garch_{k}", "covariates": [x]} for k, x in markets.items()),
        *_named("mem panel_mem har har_lr har_market har_market_lr har_vix har_vix_lr panel_har panel_har_lr"),
        *_named("midas panel_midas"),
    ]
    return [{**member, "sanity_filter": True} for member in members]


def _garch_midas() -> list[Spec]:
    """Each window is the paper's: from the first day of the model's data to the end of 2009."""
    alone = {"rvol22": {"derived": "rvol22", "lags": 264}, "vix": _VIX, "vrp": {"derived": "vrp", "lags": 3}, **_MACRO}
    covariates = {key: [x] for key, x in alone.items()} | {f"vix_{key}": [_VIX, x] for key, x in _MACRO.items()}
    windows = {"nfci": 9587, **dict.fromkeys(("nai", "production", "housing"), 9084)}
    return [
        *(
            {"name": "garch_midas", "alias": f"garch_midas_{key}", "covariates": xs, "window": windows.get(key, 5037)}
            for key, xs in covariates.items()
        ),
        {"name": "gjr_garch", "variance_targeting": False, "window": 9840},
        *({**member, "window": 9840} for member in _named("ms_garch_tvi ms_garch_tvc")),
        {"name": "realized_garch", "mean_correction": False, "window": 2505},
        *({**member, "window": 2505} for member in _named("heavy log_har log_har_leverage")),
        {"name": "no_change"},
    ]


def _estimation_criteria() -> list[Spec]:
    models: dict[str, Spec] = {name: {"name": name} for name in ("har", "log_har")}
    models |= {
        f"{n}_{lags}1": {"name": n, "order": [lags, 1]} for n in ("mvar", "mvol", "mlog", "mexp") for lags in (1, 2)
    }
    return [
        {**model, "alias": f"{key}_{criterion}", "criterion": criterion, "winsorize": 0.999, "mean_correction": False}
        for key, model in models.items()
        for criterion in ("ls", "sdls", "lnls", "qml")
    ]


PRESETS = {
    "preset:low_volatility": Preset(
        "The 26 models of Conrad, Kleen and Lönn (2023), Table 4, with the sanity filter. "
        "Reads indicators VIX, HOUST and TERM_SPREAD.",
        _low_volatility(),
    ),
    "preset:garch_midas": Preset(
        "The 11 GARCH-MIDAS models and 8 competitors of Conrad and Kleen (2020), Table 6, on their windows. "
        "Reads indicators VIX, NFCI, NAI, INDPRO and HOUST, the last two in levels.",
        _garch_midas(),
    ),
    "preset:estimation_criteria": Preset(
        "The 10 models of Cipollini, Gallo and Palandri (2019), each under the four criteria, winsorized at 99.9% "
        "and with no mean correction.",
        _estimation_criteria(),
    ),
}

COMBINATIONS: dict[str, Spec] = {
    # Table 6's row of averages: equal weights on the GARCH-MIDAS models with one covariate.
    "preset:garch_midas": {
        "alias": "garch_midas_average",
        "eta": 0,
        "members": [member["alias"] for member in _garch_midas() if len(member.get("covariates", ())) == 1],
    }
}
