"""The report's first lines: the best model, by how much, and whether that is more than luck."""

from dataclasses import dataclass

from volcast.core.portfolio.backtest.differences import FEWEST_PERIODS
from volcast.reports.pages import Answer, counted, p_phrase, percent

LEVEL = 0.05
LOSS_NAMES = {"qlike": "QLIKE", "se": "squared-error", "sdls": "SDLS", "lnls": "LNLS", "elementary": "elementary"}
_MOST_NAMED = 5


@dataclass(frozen=True)
class Verdict:
    headline: str
    sentences: list[str]
    significant: bool = False


def forecast_verdict(evaluation: Answer) -> Verdict:
    """A lead is significant only if it also survives SPA, since the winner was picked after the fact."""
    (summary,), rows = evaluation["summaries"], {row["model"]: row for row in evaluation["results"]}
    best, benchmark, loss = summary["best"], evaluation["benchmark"], LOSS_NAMES[evaluation["loss"]]
    if len(rows) == 1:
        return Verdict(f"{best} is the only model", ["Add another to the backtest to have something to compare."])
    tests, significant = summary["superiority"], False
    if rows[benchmark]["rank"] == 1:
        best, headline, sentences = benchmark, f"No model beat the benchmark, {benchmark}, on {loss} loss", list[str]()
    else:
        lead = percent(1 - rows[best]["loss_ratio"])
        headline, sentences = f"{best} forecast best: its {loss} loss is {lead} below that of {benchmark}", []
        if tests:
            significant, sentence = _significance(rows[best]["dm_p_value"], tests["spa_p_value"], len(rows) - 1)
            sentences.append(sentence)
    if not tests:
        return Verdict(headline, [f"With {counted(summary['periods'], 'period')}, there are too few to test that."])
    rivals = sorted(
        (name for name in rows if rows[name]["in_mcs"] and name != best), key=lambda name: rows[name]["rank"]
    )
    confidence = f"{100 * evaluation['options']['confidence']:g}% model confidence set"
    if not rows[best]["in_mcs"]:
        sentences.append(f"The {confidence} holds {_named(rivals)}.")
    elif rivals:
        sentences.append(f"The {confidence} also holds {_named(rivals)}, which the data cannot rule out as the best.")
    else:
        sentences.append(f"It is alone in the {confidence}.")
    return Verdict(headline, sentences, significant)


def portfolio_verdict(portfolios: Answer, best: str) -> str | None:
    """What the best forecast was worth, after costs. Under a year of returns makes no headline."""
    rows = {row["model"]: row for row in portfolios["results"]}
    benchmark = portfolios["benchmark"]
    if best not in rows or portfolios["periods"] < FEWEST_PERIODS:
        return None
    own, other = rows[best], rows[benchmark]

    def figures(row: Answer) -> str:
        return f"{percent(row['net_return'])} a year with a volatility of {percent(row['net_volatility'])}"

    opening = f"{'After' if own['cost'] else 'Before'} costs, the portfolio of {best} returned {figures(own)}"
    if best == benchmark:
        return opening + "."
    gaps = [
        f"the gap in {name} is {'' if value < LEVEL else 'not '}significant ({p_phrase(value)})"
        for name, value in (("volatility", own["net_variance_p_value"]), ("return", own["net_return_p_value"]))
        if value is not None
    ]
    tested = f" {'; '.join(gaps).capitalize()}." if gaps else ""
    against = f"{percent(other['net_return'])} and {percent(other['net_volatility'])} for {benchmark}"
    return f"{opening}, against {against}.{tested}"


def _significance(pair: float | None, joint: float, tried: int) -> tuple[bool, str]:
    """From the p-values of the winner's own test, if it has one, and of SPA. Where they disagree, it says how."""
    spa = f"SPA {p_phrase(joint)}"
    own = "" if pair is None else f"Diebold-Mariano {p_phrase(pair)}"
    allowed = f"allowing for {counted(tried, 'model')} tried"
    if pair is not None and joint < LEVEL <= pair:
        unsure = f"That lead is not significant at {LEVEL:.0%} ({own})"
        return False, f"{unsure}, though the joint test finds that some model beats the benchmark ({spa})."
    if pair is not None and pair < LEVEL <= joint:
        return False, f"That lead is not significant at {LEVEL:.0%} after {allowed} ({spa}; taken alone, {own})."
    evidence = "; ".join(filter(None, [own, f"{spa}, {allowed}"]))
    return joint < LEVEL, f"That lead is {'' if joint < LEVEL else 'not '}significant at {LEVEL:.0%} ({evidence})."


def _named(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
