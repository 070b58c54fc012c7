/* The chips on the guest's virtio I2C controller, which is in PCI slot 5: QEMU names that S28.
 * PRP0001 lets ACPI carry what a device tree would. */

#define PROPERTIES ToUUID ("daffd814-6eba-4d8c-8a91-bc9bbf4aa301")

DefinitionBlock ("board.aml", "SSDT", 2, "CHPRIG", "BOARD", 1)
{
    External (\_SB.PCI0.S28, DeviceObj)

    Scope (\_SB.PCI0.S28)
    {
        Device (LEDS)
        {
            Name (_HID, "PRP0001")
            Name (_CRS, ResourceTemplate () { I2cSerialBusV2 (0x66, , 100000, , "\\_SB.PCI0.S28") })
            Name (_DSD, Package () { PROPERTIES, Package () {
                Package () { "compatible", "rohm,bd2606mvv" },
            }})

            /* One LED of pair A, which can then be dimmed, and both of pair C, which cannot. */
            Device (LA1)
            {
                Name (_ADR, 0)
                Name (_DSD, Package () { PROPERTIES, Package () {
                    Package () { "reg", 0 }, Package () { "label", "a1" },
                }})
            }
            Device (LC1)
            {
                Name (_ADR, 4)
                Name (_DSD, Package () { PROPERTIES, Package () {
                    Package () { "reg", 4 }, Package () { "label", "c1" },
                }})
            }
            Device (LC2)
            {
                Name (_ADR, 5)
                Name (_DSD, Package () { PROPERTIES, Package () {
                    Package () { "reg", 5 }, Package () { "label", "c2" },
                }})
            }
        }

        Device (EEPR)
        {
            Name (_HID, "PRP0001")
            Name (_CRS, ResourceTemplate () { I2cSerialBusV2 (0x50, , 100000, , "\\_SB.PCI0.S28") })
            Name (_DSD, Package () { PROPERTIES, Package () {
                Package () { "compatible", "atmel,24c02" },
                Package () { "pagesize", 8 },
            }})
        }
    }
}
