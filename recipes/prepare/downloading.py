"""Downloads that resume and are checked, and reading archives without unpacking them."""

import hashlib
import re
import shutil
import sys
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

LARGEST_MEMBER = 256 << 20
_TIMEOUT_SECONDS = 60


class PrepareError(Exception):
    """A source that cannot be fetched or is not as expected. The message is one line."""


@dataclass(frozen=True)
class Source:
    """A file at `path` under the base URL of `host`, which is kept as `name`."""

    name: str
    host: str
    path: str
    sha256: str | None = None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name for a file or folder, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.unfinished")
    shutil.rmtree(temporary, ignore_errors=True)
    yield temporary
    temporary.replace(path)


def _append(url: str, partial: Path) -> None:
    """Fetch what `partial` lacks, or all of it if the server takes no range."""
    held = partial.stat().st_size if partial.exists() else 0
    request = Request(url, headers={"Range": f"bytes={held}-"} if held else {})
    try:
        response = urlopen(request, timeout=_TIMEOUT_SECONDS)
    except HTTPError as error:
        if held and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # Nothing is left to fetch.
        raise
    mode = "ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb"
    with response, partial.open(mode) as file:
        shutil.copyfileobj(response, file)
        if missing := getattr(response, "length", None):
            raise OSError(f"the connection closed {missing:,} bytes early")


def _has_checksum(path: Path, source: Source) -> bool:
    with path.open("rb") as file:
        return not source.sha256 or hashlib.file_digest(file, "sha256").hexdigest() == source.sha256


def download(source: Source, base: str, folder: Path) -> Path:
    """Return the source's file in `folder`. One that is already there is only checked."""
    path, url = folder / source.name, f"{base.rstrip('/')}/{source.path}"
    if path.exists():
        if not _has_checksum(path, source):
            raise PrepareError(f"{path}: its SHA-256 is not {source.sha256}; remove it")
        return path
    print(f"downloading {url}", file=sys.stderr)
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{source.name}.part"
    try:
        _append(url, partial)
    except (OSError, HTTPException, ValueError) as error:
        raise PrepareError(f"{url}: {error}; run again to resume, or put it at {path}") from None
    if not _has_checksum(partial, source):
        partial.unlink()
        raise PrepareError(f"{url}: its SHA-256 is not {source.sha256}")
    return partial.replace(path)


def members(archive: Path, pattern: str) -> Iterator[tuple[re.Match[str], bytes]]:
    """Yield the plain files whose names, without the top folder, match `pattern`.

    Nothing is written, so neither a member's name nor a link can reach the file system.
    """
    found = False
    try:
        with tarfile.open(archive, "r:gz", encoding="utf-8") as tar:
            for member in tar:
                name = member.name.removeprefix("./").partition("/")[2]
                if member.isfile() and (match := re.fullmatch(pattern, name)):
                    if member.size > LARGEST_MEMBER:
                        raise PrepareError(f"{archive}: {name} is above {LARGEST_MEMBER:,} bytes")
                    found = True
                    yield match, tar.extractfile(member).read()
    except (tarfile.TarError, EOFError, OSError, zlib.error) as error:
        raise PrepareError(f"{archive}: not a whole archive ({error}); remove it") from None
    if not found:
        raise PrepareError(f"{archive}: it has none of the expected files; remove it")
