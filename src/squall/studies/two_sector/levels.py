"""The variables of the paper's Table 4, in its own units, from the model's logarithms."""

import numpy as np
import pandas as pd

from squall import Model

from . import published


def paper_variables(model: Model, logs: pd.DataFrame, shocks: pd.DataFrame) -> pd.DataFrame:
    """A column for each row of Table 4. `shocks` are in standard deviations.

    Costs and profits are equations 3 to 6, 29, 30, 34 and 35. Sums over the sectors are in goods of sector 1.
    """
    values, levels = model.values, pd.DataFrame(np.exp(logs))
    steady_rent = 1 / values["discount"] - 1 + values["depreciation"]

    def cost(calvo: str, inflation: str) -> pd.Series:
        stays = values[calvo]
        slope = (values["elasticity"] - 1) * stays / ((1 - stays) * (1 - values["discount"] * stays))
        return slope / 2 * (levels[inflation] - 1) ** 2

    more = dict.fromkeys(("retail_profits", "union_profits", "capital_cost"), pd.Series(0.0, logs.index))
    for sector, price in (("1", 1.0), ("2", levels["p2"])):
        output, wages = levels[f"Y{sector}"], levels[f"wage{sector}"] * levels[f"n{sector}"]
        capital, use = levels[f"k{sector}"], levels[f"use{sector}"] - 1
        before = capital.shift().bfill()
        terms = {
            "retail_profits": (1 - 1 / levels[f"markup{sector}"] - cost(f"th{sector}", f"pi{sector}")) * output,
            "union_profits": (1 - 1 / levels[f"wedge{sector}"] - cost(f"thw{sector}", f"w{sector}")) * wages,
            "capital_cost": values["etak"] / 2 * (capital / before - 1) ** 2 * before,
        }
        more |= {name: more[name] + price * term for name, term in terms.items()}
        more[f"use_cost{sector}"] = steady_rent * use * (1 + values["etau"] / (1 - values["etau"]) / 2 * use)
    more |= {"net_shadow": logs["shadow"], "e_e": shocks["e_e"] * values["stderr_e_e"]}
    return levels.assign(**more)[list(published.ALL_STATE_ERRORS.index)]


LABELS = {
    "retail_profits": "Retailers' profits",
    "union_profits": "Unions' profits",
    "capital_cost": "Cost of adjusting capital",
    "use_cost1": "Cost of utilisation, sector 1",
    "use_cost2": "Cost of utilisation, sector 2",
    "net_shadow": "Shadow interest rate, net",
}
