"""One subcommand a module, as its function `command`. An underscore in a name is a hyphen.

Modules whose names start with an underscore are parts of a command.
"""
