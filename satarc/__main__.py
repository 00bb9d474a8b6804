import sys

from satarc.flows.cli import main

if __name__ == "__main__":
    sys.exit(main())
