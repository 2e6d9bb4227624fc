"""Several kinds of damage at once, from the gauges (Vega 2020, chapter 4)."""
