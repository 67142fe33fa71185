"""The interface between a model and the pipeline. Start with `base.py`."""
