"""Redraws the picture of the book in vignette 6, with chromium: python vignettes/book_picture.py"""

import contextlib
import subprocess
import tempfile
from pathlib import Path

from build import BLOCK, FOLDER

scope = {}
with contextlib.chdir(FOLDER.parent):
    for block in BLOCK.finditer((FOLDER / "6-a-whole-questionnaire.md").read_text("utf-8")):
        exec(block["code"], scope)

only_q2 = "<style>nav, .words, footer, section:not(#table-2) { display: none }</style>"
with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "book.html")
    page.write_text(scope["book"].to_html().replace("</head>", f"{only_q2}</head>"), "utf-8")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --no-first-run"
    flags += " --disable-component-update --hide-scrollbars --window-size=900,830"
    picture = f"--screenshot={FOLDER / 'figures' / 'book.png'}"
    command = ["chromium", *flags.split(), f"--user-data-dir={folder}/u", picture, page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)
