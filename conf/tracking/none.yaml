# Files only. `sparse-bsde sync` can log them later.
name: none
