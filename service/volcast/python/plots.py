"""Each result's own chart. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_BARS = 10, 40


def new_axes(size: tuple[float, float] | None) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size or (8, 4.5), layout="constrained")[1]


def _in_percent(axis: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1))


def _days(table: pd.DataFrame) -> "pd.Series[str]":
    return table["horizon_start"].astype(str) + "-" + table["horizon_end"].astype(str)


def bars(axes: "Axes", values: "pd.Series[float] | pd.DataFrame", label: str, percent: bool = True) -> None:
    """The first rows, from the top down."""
    values.iloc[:_MOST_BARS].plot.barh(ax=axes, width=0.8)
    axes.invert_yaxis()
    axes.set(xlabel=label, ylabel="", title=f"The first {_MOST_BARS} of {len(values)}" * (len(values) > _MOST_BARS))
    axes.tick_params(axis="y", labelsize="x-small" if len(values) > 20 else None)
    if percent:
        _in_percent(axes.xaxis)


def forecasts(axes: "Axes", table: pd.DataFrame) -> None:
    """The term structure of a few, or else each asset's forecasts at the first horizon."""
    days, lines = _days(table), table.groupby(["id", "model"], sort=False)
    if days.nunique() == 1 or lines.ngroups > _MOST_LINES:
        first = table[days == days.iloc[0]].pivot(index="id", columns="model", values="volatility")
        order = first.mean(axis=1).sort_values(ascending=False).index
        bars(axes, first.loc[order], f"Annualised volatility over days {days.iloc[0]}")
        return
    levels = sorted(name for name in table.columns if name.startswith("volatility_quantile_"))
    for (name, model), own in lines:
        own = own.sort_values("horizon_end")
        (line,) = axes.plot(own["horizon_end"], own["volatility"], marker="o", label=f"{name}, {model}")
        if len(levels) > 1:
            axes.fill_between(own["horizon_end"], own[levels[0]], own[levels[-1]], color=line.get_color(), alpha=0.12)
    axes.set(xlabel="Last day of the horizon", ylabel="Annualised volatility")
    _in_percent(axes.yaxis)
    axes.legend()


def estimates(axes: "Axes", table: pd.DataFrame) -> None:
    """With two standard errors on either side."""
    shown = table.dropna(subset="estimate").iloc[:_MOST_BARS]
    rows = np.arange(len(shown))
    axes.errorbar(shown["estimate"], rows, xerr=2 * shown["std_error"].fillna(0), fmt="o")
    axes.set_yticks(rows, shown["id"] + ", " + shown["model"] + ", " + shown["parameter"])
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel("Estimate, with two standard errors")


def league(axes: "Axes", table: pd.DataFrame, loss: str) -> None:
    if "mean_loss" in table.columns:
        whole = table[table["split"] == "all"]
        if whole["horizon_end"].nunique() > 1:
            by_horizon = whole.assign(days=_days(whole)).pivot(index="model", columns="days", values="mean_loss")
            bars(axes, by_horizon, f"Mean loss ({loss})", percent=False)
        else:
            bars(axes, whole.set_index("model")["mean_loss"].sort_values(), f"Mean loss ({loss})", percent=False)
    elif "mean_score" in table.columns:
        bars(axes, table.set_index(table["model"] + ", " + table["score"])["mean_score"], "Mean score", percent=False)
    else:
        bars(axes, table.set_index(table["test"] + ", " + table["model"].fillna("all"))["p_value"], "p-value", False)


def history(axes: "Axes", table: pd.DataFrame) -> None:
    """At the first horizon, averaged over the assets that every model forecast."""
    days = _days(table)
    first = table[days == days.iloc[0]]
    paths = first.pivot(index=["as_of", "id"], columns="model", values="volatility").dropna()
    outcomes = first.drop_duplicates(["as_of", "id"]).set_index(["as_of", "id"]).loc[paths.index]
    realized = (outcomes["realized"] * outcomes["periods_per_year"]).pow(0.5).groupby(level="as_of").mean()
    axes.plot(realized, color="grey", linewidth=0.8, label="realized")
    for model, path in paths.groupby(level="as_of").mean().items():
        axes.plot(path, linewidth=1.2, label=model)
    assets = first["id"].unique()
    title = assets[0] if len(assets) == 1 else f"Mean of {len(assets)} assets"
    axes.set(xlabel="Origin", ylabel=f"Annualised volatility over days {days.iloc[0]}", title=title)
    _in_percent(axes.yaxis)
    axes.legend()


def risk_and_return(axes: "Axes", table: pd.DataFrame) -> None:
    for model, volatility, mean in zip(table["model"], table["volatility"], table["return"], strict=True):
        axes.plot(volatility, mean, "o", label=model)
    axes.set(xlabel="Annualised volatility", ylabel="Annualised return")
    _in_percent(axes.xaxis)
    _in_percent(axes.yaxis)
    axes.legend()


def wealth(axes: "Axes", table: pd.DataFrame) -> None:
    if "model" in table.columns:
        table.pivot(index="end", columns="model", values="wealth").plot(ax=axes, logy=True, x_compat=True)
    else:
        axes.plot(table["date"], table["wealth"])
    axes.set(xlabel="", ylabel="Wealth, after costs")


def correlations(axes: "Axes", matrix: pd.DataFrame) -> None:
    axes.figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), ax=axes, label="Correlation")
    names = list(matrix.index) if len(matrix) <= _MOST_BARS else []
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
    axes.set_yticks(range(len(names)), names, fontsize="small")
