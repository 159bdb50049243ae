"""The watch for lost framing, and the search for where frames really start."""
