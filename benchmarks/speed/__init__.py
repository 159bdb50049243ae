"""The decoders and the flowgraph side by side. Run: python -m benchmarks.speed"""
