"""The description of a network that devices and base station share."""
