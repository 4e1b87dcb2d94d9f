"""``python -m persist_gym`` is the ``persist-gym`` command."""

import sys

from persist_gym.cli import main

if __name__ == "__main__":
    sys.exit(main())
