"""Files of samples: one module for each format, behind `open_recording` and the writer."""
