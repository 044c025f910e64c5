"""HDF4's table of data descriptors, which says where each element lies in the file.

The table is a chain of blocks: a count and the offset of the next block, then for each element its
tag, reference number, offset and length, all big-endian.
"""

import struct
from typing import BinaryIO

from caliop.io.container import Source

SIGNATURE = b"\x0e\x03\x13\x01"

_BLOCK_HEADER = struct.Struct(">HI")
_DESCRIPTOR = struct.Struct(">HHII")
_MEMBER = struct.Struct(">HH")
_UNUSED, _SCIENTIFIC_DATA, _DATA_GROUP = 1, 702, 720
_SPECIAL_TAGS, _EXTERNAL = range(0x4000, 0x8000), b"\x00\x02"
_NOT_WRITTEN = 0xFFFFFFFF
_MOST_ELEMENTS = 200_000  # a granule has a few thousand
_LONGEST_GROUP = 1024  # bytes


def plain_blocks(source: Source) -> dict[int, tuple[int, int]]:
    """Offset and length of each SDS that is one uncompressed block, by its reference number.

    Compressed, chunked and appended data have other tags and are left out. A file that is shorter
    than its table says is refused.
    """
    blocks = {}
    with source.path.open("rb") as file:
        elements = _elements(file, source)
        for (tag, reference), (offset, length) in elements.items():
            if tag in _SPECIAL_TAGS and _bytes_at(file, offset, 2, source) == _EXTERNAL:
                raise source.error("keeps its data in another file, which is not followed")
            if tag == _DATA_GROUP and length <= _LONGEST_GROUP and length % _MEMBER.size == 0:
                for member in _MEMBER.iter_unpack(_bytes_at(file, offset, length, source)):
                    if member[0] == _SCIENTIFIC_DATA and member in elements:
                        blocks[reference] = elements[member]
    return blocks


def _elements(file: BinaryIO, source: Source) -> dict[tuple[int, int], tuple[int, int]]:
    elements = {}
    block, listed, visited = len(SIGNATURE), 0, set()
    while block:
        if block in visited or listed > _MOST_ELEMENTS:
            raise source.error("is damaged: its HDF4 table of contents has no end")
        visited.add(block)
        count, following = _BLOCK_HEADER.unpack(_bytes_at(file, block, _BLOCK_HEADER.size, source))
        table = _bytes_at(file, block + _BLOCK_HEADER.size, count * _DESCRIPTOR.size, source)
        for tag, reference, offset, length in _DESCRIPTOR.iter_unpack(table):
            if tag != _UNUSED and length and _NOT_WRITTEN not in (offset, length):
                _require(offset + length, source)
                elements[tag, reference] = offset, length
        block, listed = following, listed + count + 1
    return elements


def _bytes_at(file: BinaryIO, offset: int, length: int, source: Source) -> bytes:
    _require(offset + length, source)
    file.seek(offset)
    content = file.read(length)
    if len(content) < length:
        raise source.error("has changed since it was opened")
    return content


def _require(size: int, source: Source) -> None:
    if size > source.size:
        raise source.error(
            f"is cut short: {source.size:,} bytes of at least {size:,}; download it again"
        )
