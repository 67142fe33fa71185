"""From a dataset's stored periods to a study's fits, forecasts, scores and evaluations."""
