"""The packet formats: payloads of 1 to 200 bytes over consecutive frames."""
