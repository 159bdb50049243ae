"""What is installed where: the checks of `gmac doctor`, and the link to GNU Radio Companion."""
