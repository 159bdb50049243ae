"""The Reed–Solomon packet format. See docs/spec/reed-solomon-packets.md."""
