"""The `jumpwatch` command."""

import signal
import sys

from ._native import run_command_line


def main() -> None:
    # Python's own handler would run only once the command had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(run_command_line(["jumpwatch", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
