"""The surrogate v: features of x, the terms built on them, and its expansion along a step."""
