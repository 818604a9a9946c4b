"""pandapower nets: files and nets in memory become plain `Tables`, and those become a `Network`."""
