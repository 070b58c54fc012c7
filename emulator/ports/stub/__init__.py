"""The bridge to Linux's i2c-stub, which is passive memory: the rig follows it, and corrects it."""

from chiprig.emulator.ports.stub.serving import serve_stub

__all__ = ["serve_stub"]
