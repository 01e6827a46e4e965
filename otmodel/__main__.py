"""`python -m otmodel` is the `otmodel` command."""

import sys

from otmodel.cli import main

if __name__ == "__main__":
    sys.exit(main())
