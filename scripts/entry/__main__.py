"""`python -m sparse_bsde`. This file is installed at the top of the package, beside solver/ and pipeline/."""

import sys

if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # the working folder, where a user's yaml.py would hide the library
    from sparse_bsde.pipeline.cli import main

    sys.exit(main())
