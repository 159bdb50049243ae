"""What is frozen on the air: the pulse, the period, the beacon and the pilot."""
