import sys

from beam_privsketch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
