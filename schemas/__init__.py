"""The project file, the public tables, and pandera schemas for what goes into them."""
