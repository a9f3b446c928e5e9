"""``python -m fem_accretion`` is the command ``fem-accretion``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
