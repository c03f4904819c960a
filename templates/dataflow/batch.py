"""The launcher of the batch template: `privsketch release`."""

import sys

from launcher import launch

if __name__ == "__main__":
    sys.exit(launch("release", sys.argv[1:]))
