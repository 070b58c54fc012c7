"""Runs the driver, and asks the rig what the LEDs did."""

import unittest

import backlight

from chiprig.clients import Connection


class BacklightTest(unittest.TestCase):
    def setUp(self):
        self.rig = self.enterContext(Connection())

    def test_lights_both_leds_at_the_current_asked_for(self):
        backlight.light(10)
        self.rig.step("10ms")
        self.assertAlmostEqual(self.rig["backlight.leda1_ma"], 10)
        self.assertAlmostEqual(self.rig["backlight.leda2_ma"], 10)

    def test_goes_dark(self):
        backlight.light(10)
        backlight.darken()
        self.assertEqual(self.rig["backlight.leda1_ma"], 0)
