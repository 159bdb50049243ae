"""The claims of Mohammadkarimi and Ardakani (2023), measured. See docs/guides/paper.md."""
