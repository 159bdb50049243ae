"""Between chips and a radio's samples: pulses, the beacon, the device and the front end."""
