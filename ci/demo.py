"""Set up .venv and run the demo: python ci/demo.py [-o FOLDER]"""

import sys

from environment import prepare, program, run

if __name__ == "__main__":
    prepare()
    run(program("xtail"), "demo", *sys.argv[1:])
