"""What both ends do to samples: shaping, resampling, beacon search and lock, the front end."""
