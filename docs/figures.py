"""Draw the manual's plots again from the examples beside them: python docs/figures.py"""

import contextlib
import doctest
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BLOCKS = re.compile(r"^```(python|pycon)\n(.*?)^```\n(?:\n!\[[^\]]*\]\((images/\S+)\))?", re.MULTILINE | re.DOTALL)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        for page in DOCS.glob("*.md"):
            blocks, names = BLOCKS.findall(page.read_text("utf-8")), {}
            for language, code, image in blocks if any(image for *_, image in blocks) else ():
                exec(code if language == "python" else doctest.script_from_examples(code), names)
                if image and plt.get_fignums():
                    plt.savefig(DOCS / image, dpi=130)
                plt.close("all")
