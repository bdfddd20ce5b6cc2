"""A desk's positions across indices and days: their values, their P&L and their value at risk."""
