"""The batteries' schedules as tables and totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sstplan.battery.installation import Battery
from sstplan.operation.comparison import cell_readings
from sstplan.operation.schedule import Schedule
from sstplan.study.operation.series import Span


def timed(table: pd.DataFrame, span: Span) -> pd.DataFrame:
    """With `step` counted from 1, and after it the `hour` and, if there are dates, the `time` at which it starts."""
    step, position = table["step"].to_numpy(), table.columns.get_loc("step")
    table = table.assign(step=step + 1)
    table.insert(position + 1, "hour", (step * span.step_hours).round(9))
    if span.stamps is not None:
        table.insert(position + 2, "time", span.stamps[step])
    return table


def schedule_table(batteries: Sequence[Battery], schedules: Sequence[Schedule]) -> pd.DataFrame:
    parts = []
    for battery, own in zip(batteries, schedules, strict=True):
        auxiliary = battery.auxiliary_mw(own.terminal)
        columns = {
            "step": np.arange(len(own.power)),
            "battery": battery.name,
            "power_mw": own.power,
            "terminal_mw": own.terminal,
            "loss_mw": own.drain - own.terminal,
            "converter_loss_mw": own.terminal + own.dc_input - own.power - auxiliary,
            "auxiliary_mw": auxiliary,
            "soc_start": own.soc[:-1],
            "soc_end": own.soc[1:],
        }
        parts.append(pd.DataFrame(columns | cell_readings(battery, battery.evaluated_soc(own.soc), own.terminal)))
    return pd.concat(parts, ignore_index=True)


def simulation_table(
    model: str, references: Sequence[Battery], planned: Sequence[Schedule], delivered: Sequence[Schedule]
) -> pd.DataFrame:
    """A cell's readings are those that the planned power would cause halfway through the planned step."""
    parts = []
    for battery, own, real in zip(references, planned, delivered, strict=True):
        columns = {
            "model": model,
            "step": np.arange(len(own.power)),
            "battery": battery.name,
            "planned_mw": own.terminal,
            "delivered_mw": real.terminal,
            "planned_soc_end": own.soc[1:],
            "delivered_soc_end": real.soc[1:],
        }
        parts.append(pd.DataFrame(columns | cell_readings(battery, (own.soc[:-1] + own.soc[1:]) / 2, own.terminal)))
    return pd.concat(parts, ignore_index=True)


def totals(battery: Battery, schedule: Schedule, step_hours: float) -> dict[str, Any]:
    return {
        "name": battery.name,
        "bus": battery.bus,
        "model": battery.model_name,
        "energy_mwh": battery.energy_mwh,
        "power_mw": battery.discharge_mw,
        "charge_power_mw": battery.charge_mw,
        "initial_soc": float(schedule.soc[0]),
        "final_soc": float(schedule.soc[-1]),
        "charged_mwh": float((-schedule.terminal).clip(0).sum()) * step_hours,
        "discharged_mwh": float(schedule.terminal.clip(0).sum()) * step_hours,
        "lost_mwh": float((schedule.drain + schedule.dc_input - schedule.power).sum()) * step_hours,
        "full_cycles": float(np.abs(np.diff(schedule.soc)).sum()) / 2,
    }
