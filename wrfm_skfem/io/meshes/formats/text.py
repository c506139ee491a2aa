"""Files and names in whatever encoding they were saved."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from ....errors import MeshError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_WIDE_STARTS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([\t-~]\0){4}": "utf-16-le",
    rb"(\0[\t-~]){4}": "utf-16-be",
}


def read_bytes(path: Path) -> bytes:
    """The file without a byte-order mark, and in UTF-8 if it was in a wide encoding."""
    try:
        if path.exists() and not path.is_file():
            raise MeshError(f"'{path.name}' is a folder or a device. Name a mesh file.")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise MeshError(f"'{path.name}' cannot be opened ({cause}). Check the path.") from None
    for start, encoding in _WIDE_STARTS.items():
        if re.match(start, data):
            data = data.decode(encoding, errors="replace").encode()
            break
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if b"\n" not in data and b"\0" not in data:
        return data.replace(b"\r", b"\n")
    return data


def decode(name: bytes) -> str:
    """A name in UTF-8, or else in the Western code page of Windows."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return name.decode(encoding)
    return name.decode("latin-1")


def decode_xml(data: bytes) -> str:
    """The text without its declaration. Editors change a file's encoding but not that."""
    declaration = re.match(rb"\s*(<\?xml[^>]*>)?", data)
    assert declaration is not None
    declared = re.search(rb"encoding=[\"']([\w-]+)", declaration[0])
    body = data[declaration.end() :]
    if declared and not declared[1].lower().startswith(b"utf"):
        with suppress(UnicodeDecodeError, LookupError):
            return body.decode(declared[1].decode())
    return decode(body)


def parse_xml(data: bytes) -> ElementTree.Element:
    return ElementTree.fromstring(decode_xml(data).strip())
