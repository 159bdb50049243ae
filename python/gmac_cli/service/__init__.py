"""`gmac station` and `gmac device`: flowgraphs that are built from a file and run unattended."""
