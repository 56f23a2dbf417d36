# Your own equation: problem.source=FILE.py:FUNCTION. Every other problem.* key is a keyword of that function.
name: custom
source: null
