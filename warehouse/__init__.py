"""All the SQL: tables and views, migrations, and publishing. A run writes a private copy, called the draft."""
