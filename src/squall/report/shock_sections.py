"""A run report's section for each law of the shocks. Each is empty if the model does not have that law."""

from functools import partial

import pandas as pd
from scipy.special import stdtr

from squall.analysis.bands import statistic
from squall.analysis.history.corrections import notable_corrections
from squall.analysis.history.smoothed import History
from squall.model.specification import Specification
from squall.report import plots
from squall.report.figures import intervals
from squall.report.labels import labels, with_names
from squall.report.parts import Figure, Part, Table
from squall.shocks.student_t import StudentT

_POSSIBLY_LARGE, _MOST_LARGE = 0.2, 60
_SHORT = 12  # rows of a table that is not folded away
_FAR = 4.0  # scale units: a Gaussian shock gets there once in 16,000 draws
_SIZES = {"mean": "size", "5%": "90% from", "95%": "90% to"}


def large_shock_parts(history: History | None) -> list[Part]:
    if history is None or history.large is None or (law := history.likelihood.model.large_shocks) is None:
        return []
    scale = law.scale if law.scale.is_Symbol else f"{float(law.scale):g}"
    note = f"A large shock is drawn with {scale} times the ordinary standard deviation. Averaged over the posterior."
    parts: list[Part] = [Figure("Probability that a shock was large", partial(plots.plot_large_shocks, history), note)]
    chances = history.large.stack(future_stack=True)
    if len(chances := chances[chances > _POSSIBLY_LARGE]):
        kept = chances[chances.rank(ascending=False, method="first") <= _MOST_LARGE]
        table = _sizes(history, kept.index)
        table.insert(0, "probability", kept.to_numpy())
        which = f"The {len(kept)} most probable" if len(kept) < len(chances) else "All"
        note = f"{which} with a probability above {_POSSIBLY_LARGE:g}. Sizes are in ordinary standard deviations."
        parts.append(Table("Large shocks by date", table, note, decimals=2, folded=len(table) > _SHORT))
    return parts


def student_t_parts(model: Specification, draws: pd.DataFrame, history: History | None) -> list[Part]:
    """The degrees of freedom, what they mean for the chance of an outlier, and the outliers that came."""
    if (law := model.law(StudentT)) is None:
        return []
    names = {shock: f"degrees_{shock}" for shock in law.shocks}
    degrees = pd.DataFrame({shock: draws.get(name, model.values[name]) for shock, name in names.items()}, draws.index)
    table = degrees.quantile([0.5, 0.05, 0.95]).T.set_axis(["degrees of freedom", "90% from", "90% to"], axis=1)
    table[f"percent beyond {_FAR:g}"] = 200 * stdtr(degrees, -_FAR).mean()
    note = (
        "Posterior medians. Fewer degrees of freedom mean fatter tails. The last column is the chance of a shock of "
        f"more than {_FAR:g} times its scale parameter, which for a Gaussian shock is 0.006 percent."
    )
    parts: list[Part] = [Table("The tails of each shock", with_names(model, table.rename_axis("shock")), note)]
    if any(name in draws for name in names.values()):
        ranges = table[["90% from", "degrees of freedom", "90% to"]].rename(index=labels(model, table.index))
        parts.append(Figure("Degrees of freedom", intervals({"": ranges}), "Medians and central 90% intervals."))
    if history is not None:
        means = statistic(history.shocks)[list(law.shocks)].stack(future_stack=True).abs()
        if len(far := means[(means > _FAR) & (means.rank(ascending=False, method="first") <= _MOST_LARGE)]):
            note = (
                f"Smoothed shocks of more than {_FAR:g} times their scale parameter, the largest {_MOST_LARGE} at most."
            )
            parts.append(
                Table("Outliers by date", _sizes(history, far.index), note, decimals=2, folded=len(far) > _SHORT)
            )
    return parts


def correction_parts(history: History | None) -> list[Part]:
    if history is None or history.correction_table is None:
        return []
    shown, rest = notable_corrections(history.correction_table)
    table = with_names(history.likelihood.model, shown.rename(columns=_SIZES | {"mean": "correction"}), 0)
    note = "A scaled shock is an ordinary one plus a correction. Both are in ordinary standard deviations."
    return [
        Figure("Ordinary shocks and corrections", partial(plots.plot_corrections, history), note),
        Table("Scales and corrections by date", table, rest, decimals=2, folded=len(table) > _SHORT),
    ]


def volatility_parts(history: History | None) -> list[Part]:
    if history is None or history.volatilities is None:
        return []
    note = "As multiples of the ordinary standard deviation, given the whole sample."
    return [Figure("Standard deviations of the shocks", partial(plots.plot_volatilities, history), note)]


def _sizes(history: History, cells: pd.Index) -> pd.DataFrame:
    """The smoothed shocks at some (date, shock)."""
    rows = [history.shocks[shock].loc[date, list(_SIZES)].tolist() for date, shock in cells]
    return with_names(history.likelihood.model, pd.DataFrame(rows, cells, list(_SIZES.values())))
