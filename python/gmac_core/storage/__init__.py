"""What a site keeps on disk: the register of devices, and the packet log."""
