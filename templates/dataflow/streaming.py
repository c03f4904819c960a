"""The launcher of the streaming template: `privsketch window`."""

import sys

from launcher import launch

if __name__ == "__main__":
    sys.exit(launch("window", sys.argv[1:]))
