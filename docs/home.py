"""An MkDocs hook that makes the README the site's first page."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    # The site holds nothing from outside docs/, so such a link keeps only its words.
    readme = re.sub(r"\[([^\]]*)\]\((?!docs/|https?:|#)[^)]*\)", r"\1", readme)
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files
