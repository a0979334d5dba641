"""Write the schema's table of variables into docs/outputs.md: python ci/outputs_table.py"""

import sys
from pathlib import Path

from xtail.results.schema import DISTANCE, PREFIXES, SUFFIXES, VARIABLES

PAGE = Path(__file__).resolve().parent.parent / "docs" / "outputs.md"
HEADING = "## All variables\n"


def table():
    units = {DISTANCE: "distance", "1": "", None: ""}
    rows = [
        f"| `{name}` | {entry.long_name} | {units.get(entry.units, entry.units)} |"
        for name, entry in sorted(VARIABLES.items())
    ]
    rows += [f"| `{start}X` | {text.format('X')} | of X |" for start, text in PREFIXES.items()]
    rows += [f"| `X{end}` | {text.format('X')} | of X |" for end, text in SUFFIXES.items()]
    return "\n".join(["", "| Name | Meaning | Unit |", "|---|---|---|", *rows, ""])


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    fresh = text[: text.index(HEADING)] + HEADING + table()
    if "--check" not in sys.argv:
        PAGE.write_text(fresh, encoding="utf-8")
    elif fresh != text:
        sys.exit("docs/outputs.md is behind the schema. Run python ci/outputs_table.py.")
