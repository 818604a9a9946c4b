"""The `technologies` command: the built-in entries side by side."""

from sstplan.cli.display import percent, say, show_table

SOC, DEPTH, YEARS = 0.5, 0.8, (10, 20)


def technologies() -> None:
    """List the built-in technologies, with their costs and the capacity left after one cycle a day.

    Example: `sstplan technologies`
    """
    from sstplan.battery.catalogue import BUILT_IN, DEFAULT_CELSIUS, PAPER, SOURCES
    from sstplan.battery.strategy import DAYS_PER_YEAR
    from sstplan.errors import listing

    rows = []
    for name, each in BUILT_IN.items():
        wear = each.idle_wear(SOC), each.cycle_wear(DEPTH)
        left = [float(each.capacity_left(*(DAYS_PER_YEAR * years * own for own in wear))) for years in YEARS]
        rows.append(
            [
                name,
                f"{SOURCES[name].currency} {SOURCES[name].cost_year}",
                f"{each.energy_cost_per_kwh:g}",
                f"{each.power_cost_per_kw:g}",
                percent(each.efficiency**2, 0),
                percent(each.end_of_life, 0),
                *(percent(max(value, 0), 0) + "*" * (value < each.end_of_life) for value in left),
            ]
        )
    heads = ["Name", "Costs in", "Per kWh", "Per kW", "Round trip", "End of life", *(f"{n} years" for n in YEARS)]
    show_table(heads, rows, text_columns=2)
    say(
        f"The last columns are the capacity left after one cycle a day of {percent(DEPTH, 0)} of the nameplate energy, "
        f"around {percent(SOC, 0)} SoC. The large cells are at {DEFAULT_CELSIUS:g} °C. A star marks a figure past the "
        "end of life, which is extrapolated."
    )
    say(f"{listing(PAPER)} are the default; name others in storage.technologies. Packs age faster than these cells.")
