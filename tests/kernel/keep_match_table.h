/* Without CONFIG_OF a driver's device-tree match table is dropped, and ACPI's PRP0001 needs it. */
#include <linux/of.h>
#undef of_match_ptr
#define of_match_ptr(table) (table)
