"""Run the notebooks that are named, or else all, and store what they show."""

import sys
from pathlib import Path

import nbclient
import nbformat

# A widget needs a running kernel, and an animation is megabytes.
_WIDGET, _LONGEST_HTML = "application/vnd.jupyter.widget-view+json", 50_000


def is_worth_keeping(output) -> bool:
    data = output.get("data", {})
    lasting = _WIDGET not in data and len(data.get("text/html", "")) < _LONGEST_HTML
    return lasting and output.get("name") != "stderr"


for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, record_timing=False, store_widget_state=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(filter(is_worth_keeping, cell.outputs))
    nbformat.write(notebook, path)
