/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Joins the crates' libraries: keeps what only the kernel's loader and objtool refer to, and
 * merges the sections that each function and variable got for garbage collection.
 */
SECTIONS {
	.modinfo 0 : { KEEP(*(.modinfo)) }
	.init.data 0 : { KEEP(*(.init.data)) }
	.exit.data 0 : { KEEP(*(.exit.data)) }
	.initcall6.init 0 : { KEEP(*(.initcall6.init)) }
	/* An array of pointers, which rustc may have aligned as it does functions. */
	.kunit_test_suites 0 : SUBALIGN(8) { KEEP(*(.kunit_test_suites)) }

	.text 0 : { *(.text .text.*) }
	.rodata 0 : { *(.rodata .rodata.*) }
	.data 0 : { *(.data .data.*) }
	.bss 0 : { *(.bss .bss.*) }

	/* Call padding is found by objtool; ftrace would take this list for its own. */
	/DISCARD/ : { *(__patchable_function_entries) *(.note.gnu.property) }
}
