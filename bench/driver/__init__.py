"""The benchmark driver. docs/performance.md describes the method."""
