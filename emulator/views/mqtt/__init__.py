"""The rig on an MQTT broker: every signal and finding out, and inputs in."""

from chiprig.emulator.views.mqtt.bridge import serve_mqtt

__all__ = ["serve_mqtt"]
