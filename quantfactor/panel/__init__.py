"""Panels: how dated rows, or a frame, become the returns and characteristics that a model is fitted on."""
