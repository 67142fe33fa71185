"""Charts of polars frames, for the report and for each result's `plot()`. Only these modules import matplotlib."""
