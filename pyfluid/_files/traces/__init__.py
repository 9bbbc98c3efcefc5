"""Files of measurements: where the table is, what its cells say, and which columns are meant."""
