"""`python -m ncpcore` is the `ncpcore` command."""

import sys

from ncpcore.cli import main

if __name__ == "__main__":
    sys.exit(main())
