"""Operating batteries with detailed models: Pyomo blocks, site and network dispatch, and simulation."""
