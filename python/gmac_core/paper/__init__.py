"""The figures and claims of Mohammadkarimi and Ardakani (2023), measured. See docs/paper.md."""
