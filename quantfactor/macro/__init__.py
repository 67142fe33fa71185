"""Macro panels: their preparation inside a window, and diffusion-index forecasts."""
