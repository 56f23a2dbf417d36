"""From a user's functions to machine code, and the cache of all compiled code."""
