import errno

import pytest

from chiprig.protocols.bus import Read, Write
from chiprig.protocols.smbus import Size, execute, packet_error_code


def run(reply, *arguments, **options):
    sent = []

    def transfer(*messages):
        sent.extend(messages)
        return [reply]

    return execute(transfer, *arguments, **options), sent


def test_the_pec_is_crc_8_with_its_published_check_value():
    assert packet_error_code(b"123456789") == 0xF4


def test_a_word_read_with_pec_as_in_the_mlx90614_datasheet():
    got, sent = run(b"\xd2\x3a\x30", 0x5A, Size.WORD_DATA, True, 0x07, pec=True)
    assert (got, sent) == (b"\xd2\x3a", [Write(0x5A, b"\x07"), Read(0x5A, 3)])


def test_a_word_write_with_pec_as_in_the_mlx90614_datasheet():
    _, sent = run(b"", 0x5A, Size.WORD_DATA, False, 0x22, b"\x07\xc8", pec=True)
    assert sent == [Write(0x5A, b"\x22\x07\xc8\x48")]


def test_a_wrong_pec_is_ebadmsg():
    with pytest.raises(OSError) as error:
        run(b"\xd2\x3a\x31", 0x5A, Size.WORD_DATA, True, 0x07, pec=True)
    assert error.value.errno == errno.EBADMSG


@pytest.mark.parametrize(
    ("size", "read", "data", "expected"),
    [
        (Size.QUICK, False, b"", [Write(9)]),
        (Size.QUICK, True, b"", [Read(9, 0)]),
        (Size.BYTE, False, b"", [Write(9, b"\x07")]),
        (Size.BYTE, True, b"", [Read(9, 1)]),
        (Size.PROC_CALL, False, b"ab", [Write(9, b"\x07ab"), Read(9, 2)]),
        (Size.BLOCK_DATA, False, b"abc", [Write(9, b"\x07\x03abc")]),
        (Size.BLOCK_DATA, True, b"", [Write(9, b"\x07"), Read(9, 1, counted=True)]),
        (Size.BLOCK_PROC_CALL, False, b"a", [Write(9, b"\x07\x01a"), Read(9, 1, counted=True)]),
        (Size.I2C_BLOCK_DATA, False, b"abc", [Write(9, b"\x07abc")]),
        (Size.I2C_BLOCK_DATA, True, b"", [Write(9, b"\x07"), Read(9, 5)]),
    ],
)
def test_each_operation_is_the_messages_that_smbus_defines(size, read, data, expected):
    assert run(b"\x01x", 9, size, read, 0x07, data, length=5)[1] == expected
