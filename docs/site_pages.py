"""A MkDocs hook for the pages that have no file in docs/.

These are the home page, the API reference, and each file of the repository that a page links to.
Links are written to work in the repository, and are changed here to work on the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

import wfstlm

ROOT = Path(__file__).parents[1]
_LISTED = ("README.md", "CONTRIBUTING.md", "CHANGELOG.md")  # The navigation has these.
_LINKED_PATH = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def _api_reference() -> str:
    """Every public name. mkdocstrings follows the package's imports for type checkers."""
    parts = ["# API reference", "All are in `wfstlm`. [Python](python.md) lists them by command."]
    for title, capitalised in (("Functions", False), ("Classes", True)):
        parts.append(f"## {title}")
        parts += [f"::: wfstlm.{n}" for n in wfstlm.__all__ if n[0].isupper() == capitalised]
    return "\n\n".join(parts)


def _place_on_site(path: str) -> str:
    """Where the site has a file of the repository."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    visible = re.sub(r"(^|/)\.", r"\1", path)  # MkDocs leaves hidden files out.
    return f"repository/{visible.removesuffix('.md')}.md"


def _page(path: str) -> tuple[str, list[str]]:
    """A file as Markdown for the site, and the files that it links to."""
    text, linked = (ROOT / path).read_text("utf-8"), []
    if not path.endswith(".md"):
        return f"# {path}\n\n````{Path(path).suffix[1:]}\n{text}\n````", linked

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if not (ROOT / target).is_file():
            return link[0]  # MkDocs reports the broken link.
        linked.append(target)
        return posixpath.relpath(_place_on_site(target), posixpath.dirname(_place_on_site(path)))

    return _LINKED_PATH.sub(relink, text), linked


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = [*_LISTED, *(f"docs/{file.src_uri}" for file in files.documentation_pages())]
    seen = set(waiting)
    files.append(File.generated(config, "api.md", content=_api_reference()))
    while waiting:
        place = _place_on_site(path := waiting.pop())
        text, linked = _page(path)
        if file := files.get_file_from_path(place):
            file.content_string = text
        else:
            listed = InclusionLevel.INCLUDED if path in _LISTED else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, place, content=text, inclusion=listed))
        new = {each for each in linked if not each.startswith("docs/")} - seen
        waiting += sorted(new)
        seen |= new
    return files
