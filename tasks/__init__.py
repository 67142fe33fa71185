"""The steps of an update, as plain functions, and the planning of which of them have work to do."""
