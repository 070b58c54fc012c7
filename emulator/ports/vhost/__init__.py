"""The back end of QEMU's vhost-user-i2c-pci: a guest's kernel gets one of the rig's buses."""

from chiprig.emulator.ports.vhost.listener import serve_vhost

__all__ = ["serve_vhost"]
