"""CSV files and their cells, as people and spreadsheets write and read them."""
