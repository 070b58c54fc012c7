"""Bytes and text to messages and back, and nothing else: no I/O, no clock, no chip state.

The public names among these modules are exported by `chiprig.clients` and `chiprig.emulator`.
"""

__all__: list[str] = []
