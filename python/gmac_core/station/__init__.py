"""The base station without GNU Radio or sockets: samples in, reports out."""
