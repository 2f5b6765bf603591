"""The lessons in each language. A translation is a Markdown file beside its notebook.

Each of its parts starts with the fingerprint of the English cell that it translates. A line
`<!-- code -->` stands for that cell's next block of code, so that the code has one copy.
"""

import hashlib
import json
import re
from pathlib import Path

from workbench._paths import NOTEBOOKS

LANGUAGES, LANGUAGE_VARIABLE = ("en", "pt"), "WORKBENCH_LANG"
_CODE = re.compile(r"```python\n.*?```", re.S)


def notebooks() -> list[Path]:
    return sorted(p for p in NOTEBOOKS.rglob("*.ipynb") if p.parent.name != ".ipynb_checkpoints")


def fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def translation(notebook: Path, language: str) -> dict[str, str]:
    """Each cell's text, by the fingerprint of the English."""
    text = notebook.with_suffix(f".{language}.md").read_text(encoding="utf-8")
    _, *parts = re.split(r"^<!-- cell (\w+) -->$", text, flags=re.M)
    return {key: part.strip("\n") for key, part in zip(parts[::2], parts[1::2], strict=True)}


def in_language(notebook: Path, language: str) -> bytes:
    if language == "en":
        return notebook.read_bytes()
    whole, texts = json.loads(notebook.read_bytes()), translation(notebook, language)
    for cell in whole["cells"]:
        if cell["cell_type"] == "markdown":
            english = "".join(cell["source"])
            text = texts.get(fingerprint(english), english)
            for code in _CODE.findall(english):
                text = text.replace("<!-- code -->", code, 1)
            cell["source"] = text.splitlines(keepends=True)
    return (json.dumps(whole, indent=1, ensure_ascii=False) + "\n").encode()


def language_of(copy: Path, notebook: Path) -> str | None:
    """Of a user's copy, by its title. None if that has been changed, or is the same in both."""
    found = [
        name
        for name in LANGUAGES
        if _title(in_language(notebook, name)) == _title(copy.read_bytes())
    ]
    return found[0] if len(found) == 1 else None


def _title(content: bytes) -> str:
    try:
        return "".join(json.loads(content)["cells"][0]["source"])
    except (ValueError, LookupError, TypeError):
        return ""
