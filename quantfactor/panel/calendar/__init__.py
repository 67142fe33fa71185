"""The periods of a dataset, and how they are found from its dates."""
