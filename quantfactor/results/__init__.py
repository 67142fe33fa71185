"""What every fit shares: its base class, its rows of the public tables, and how it is displayed."""
