"""The TFRecord format and its `tf.train.Example` messages, without TensorFlow.

A record is a length, the length's checksum, the content, and the content's checksum.
"""

import functools
import struct
from collections.abc import Mapping
from typing import Any

import google_crc32c
from google.protobuf import descriptor_pb2, message, message_factory, text_format

_LENGTH = struct.Struct("<Q")
_CHECKSUM = struct.Struct("<I")
_CHECKSUM_MASK = 0xA282EAD8
HEADER_BYTES = _LENGTH.size + _CHECKSUM.size

# As much of TensorFlow's example.proto and feature.proto as features of bytes need.
_SCHEMA = """
name: "example.proto" package: "trajax" syntax: "proto3"
message_type {
  name: "BytesList"
  field { name: "value" number: 1 label: LABEL_REPEATED type: TYPE_BYTES }
}
message_type {
  name: "Feature"
  field { name: "bytes_list" number: 1 type_name: "BytesList" }
}
message_type {
  name: "Features"
  field { name: "feature" number: 1 label: LABEL_REPEATED type_name: "FeatureEntry" }
  nested_type {
    name: "FeatureEntry"
    options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type_name: "Feature" }
  }
}
message_type {
  name: "Example"
  field { name: "features" number: 1 type_name: "Features" }
}
"""


class DamagedRecordError(ValueError):
    """Bytes that are not a whole record with the right checksums."""


def encode_record(features: Mapping[str, bytes]) -> bytes:
    """Makes the record of an Example with these features. Equal features give equal bytes."""
    example = _example_class()()
    for name, value in features.items():
        example.features.feature[name].bytes_list.value.append(value)
    content = example.SerializeToString(deterministic=True)
    length = _LENGTH.pack(len(content))
    return b"".join([length, _checksum(length), content, _checksum(content)])


def decode_record(record: bytes) -> dict[str, bytes]:
    """Verifies one whole record, and gives the features of its Example."""
    content = record[HEADER_BYTES : -_CHECKSUM.size]
    if record_size(record) != len(record) or record[-_CHECKSUM.size :] != _checksum(content):
        raise DamagedRecordError
    try:
        features = _example_class().FromString(content).features.feature
        return {name: feature.bytes_list.value[0] for name, feature in features.items()}
    except (message.DecodeError, IndexError) as error:
        raise DamagedRecordError from error


def record_size(header: bytes) -> int:
    """Gives the bytes that a whole record takes, from its first `HEADER_BYTES`."""
    length = header[: _LENGTH.size]
    if header[_LENGTH.size : HEADER_BYTES] != _checksum(length):
        raise DamagedRecordError
    return HEADER_BYTES + _LENGTH.unpack(length)[0] + _CHECKSUM.size


def _checksum(content: bytes) -> bytes:
    """Gives the CRC-32C, masked as the format prescribes."""
    crc = google_crc32c.value(content)
    rotated = (crc >> 15) | (crc << 17)
    return _CHECKSUM.pack((rotated + _CHECKSUM_MASK) & 0xFFFFFFFF)


@functools.cache
def _example_class() -> Any:
    schema = text_format.Parse(_SCHEMA, descriptor_pb2.FileDescriptorProto())
    return message_factory.GetMessages([schema])["trajax.Example"]
