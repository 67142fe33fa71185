"""All SQL: the tables and views, their upkeep, and publishing by private copy and rename."""
