"""The file format: versioned JSON with a checksum, written atomically.

A later version must read every earlier one. To change a stored field, raise ``VERSION``, add a step to
``migrations.py``, and keep the older files among the tests' fixtures.
"""

import contextlib
import functools
import json
import os
import pickle
import stat
import uuid
import zlib
from pathlib import Path
from typing import Any

from regsubsets._errors import InputError
from regsubsets.results.encoding import decode, encode
from regsubsets.results.migrations import migrate

FORMAT = "regsubsets"
VERSION = 5
_FIRST_WITH_VERSION_IN_CHECKSUM = 4

#: The modes with which a file is created, before the user's umask takes its share.
_READ_WRITE_FOR_ALL = 0o666
_READ_WRITE_FOR_OWNER = 0o600
#: What ``os.chown`` takes for an owner that is to stay.
_SAME_OWNER = -1


def _checksum(content: Any, version: int) -> int:
    covered = [version, content] if version >= _FIRST_WITH_VERSION_IN_CHECKSUM else content
    canonical_text = json.dumps(covered, sort_keys=True, separators=(",", ":"))
    return zlib.crc32(canonical_text.encode())


def write(results: Any, path: str | os.PathLike[str]) -> None:
    """Save results to a file."""
    content = encode(results)
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content, VERSION), "results": content}
    _write_atomically(json.dumps(document, allow_nan=False) + "\n", Path(path).resolve())


def _write_atomically(text: str, target: Path) -> None:
    """Write to a new file beside the target, and then rename it, so that a reader never sees half a file."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Create it, or save elsewhere.")
    old_status = target.stat() if target.exists() else None
    # A replacement stays private until it has the old file's permissions, which may be strict.
    mode = _READ_WRITE_FOR_ALL if old_status is None else _READ_WRITE_FOR_OWNER
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "x", encoding="utf-8", opener=functools.partial(os.open, mode=mode)) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if old_status is not None:
            _copy_permissions(old_status, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def _copy_permissions(old_status: os.stat_result, path: Path) -> None:
    """Give a file the group, owner and mode of the one that it replaces, as far as this user and disk allow."""
    if hasattr(os, "chown"):  # Windows has no such owners.
        # The group is set by itself first, since many users may change that, but few may change the owner.
        with contextlib.suppress(OSError):
            os.chown(path, _SAME_OWNER, old_status.st_gid)
        with contextlib.suppress(OSError):
            os.chown(path, old_status.st_uid, old_status.st_gid)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old_status.st_mode))


def read(path: str | os.PathLike[str], expected_class: type) -> Any:
    """Read a file of any version up to this one, which must hold an instance of ``expected_class``."""
    document = _read_checked_document(path)
    try:
        results = decode(migrate(document["results"], document["version"], VERSION))
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError) as error:
        raise _damaged(path) from error
    if not isinstance(results, expected_class):
        raise _damaged(path)
    return results


def _read_checked_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse a file, and check its format, its version and its checksum."""
    content = Path(path).read_bytes()
    if content.startswith(pickle.PROTO):
        raise InputError(
            f"{os.fspath(path)!r} is a pickle, as statsmodels' results save, and opening one can run code. If you "
            "trust it, open it with statsmodels.api.load()."
        )
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise _damaged(path) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _damaged(path)

    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise _damaged(path)
    if version > VERSION:
        raise InputError(
            f"{os.fspath(path)!r} has format version {version}, which is newer than this regsubsets reads "
            f"({VERSION}). Upgrade regsubsets."
        )
    if document.get("checksum") != _checksum(document.get("results"), version):
        raise _damaged(path)
    return document


def _damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{os.fspath(path)!r} is damaged, or was not written by save(). Save the results again.")
