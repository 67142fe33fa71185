"""The frame of dated rows that every step shares, and the cross-sections that are cut from it."""
