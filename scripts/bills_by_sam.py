"""Print the monthly bills that SAM's Utilityrate5 gives for the rate records of the tests, which keep its figures.

It needs `pip install nrel-pysam pandas`, and no sstplan. The bills are those of a second year, so that credits can
have been carried over New Year. Fixed charges are taken off. SAM pays out the credits in money that are left after
a year, and here they lapse.
"""

import json
import sys
from pathlib import Path

import numpy as np
from PySAM import Utilityrate5

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "planning"))
from rate_records import CASES, site

NO_LIMIT = 1e38


def rates_of(record, market):
    netting = market.get("net_metering", {})
    in_money, yearly = netting.get("credits") == "money", record.get("minchargeunits") == "$/year"
    rates = {
        "ur_metering_option": int(in_money),
        "ur_nm_yearend_sell_rate": netting.get("surplus_price", 0) / 1000,
        "ur_nm_credit_month": netting.get("lapse_after_month", 12) - 1,
        "ur_monthly_fixed_charge": record.get("fixedchargefirstmeter", 0),
        "ur_annual_min_charge" if yearly else "ur_monthly_min_charge": record.get("mincharge", 0),
        "ur_ec_sched_weekday": (np.array(record["energyweekdayschedule"]) + 1).tolist(),
        "ur_ec_sched_weekend": (np.array(record["energyweekendschedule"]) + 1).tolist(),
        "ur_ec_tou_mat": [
            [
                period,
                number,
                tier.get("max", NO_LIMIT),
                2 * ("daily" in tier["unit"]),
                tier["rate"],
                in_money * tier["rate"],
            ]
            for period, tiers in enumerate(record["energyratestructure"], 1)
            for number, tier in enumerate(tiers, 1)
        ],
    }
    if "flatdemandstructure" not in record:
        return rates

    def rows(structure, first):
        return [
            [period, number, tier.get("max", NO_LIMIT), tier["rate"]]
            for period, tiers in enumerate(structure, first)
            for number, tier in enumerate(tiers, 1)
        ]

    return rates | {
        "ur_dc_enable": 1,
        "ur_dc_flat_mat": rows(12 * record["flatdemandstructure"], 0),
        "ur_dc_tou_mat": rows(record["demandratestructure"], 1),
        "ur_dc_sched_weekday": (np.array(record["demandweekdayschedule"]) + 1).tolist(),
        "ur_dc_sched_weekend": (np.array(record["demandweekendschedule"]) + 1).tolist(),
    }


def bills(record, solar_kw, market):
    model, (load, sun) = Utilityrate5.new(), (1000 * site(solar_kw).to_numpy().T).tolist()
    model.Lifetime.assign({"analysis_period": 2, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": sun, "degradation": [0]})
    model.Load.load = load
    model.ElectricityRates.assign(rates_of(record, market) | {"rate_escalation": [0]})
    model.execute()
    paid = np.array(model.Outputs.utility_bill_w_sys_ym[2]) - record.get("fixedchargefirstmeter", 0)
    if market.get("net_metering", {}).get("credits") == "money":
        paid += model.Outputs.true_up_credits_ym[2]
    return (paid.round(2) + 0.0).tolist()


if __name__ == "__main__":
    lines = (f"  {json.dumps(name)}: {bills(*case)}" for name, case in CASES.items())
    print("{", ",\n".join(lines), "}", sep="\n")
