"""Files of samples. Each format is one module, and one row of `table.FORMATS`."""
