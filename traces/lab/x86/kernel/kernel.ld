/* The kernel is loaded at 1 MiB and runs KERNEL_BASE higher. */
KERNEL_BASE = 0xc0000000;
ENTRY(boot_entry_physical)

SECTIONS {
    . = KERNEL_BASE + 1M;
    .text : AT(ADDR(.text) - KERNEL_BASE) { *(.multiboot) *(.text*) }
    .rodata : AT(ADDR(.rodata) - KERNEL_BASE) { *(.rodata*) }

    . = ALIGN(4K);
    .data : AT(ADDR(.data) - KERNEL_BASE) { *(.data*) }
    .bss : { *(.bss*) }

    kernel_end = ALIGN(4K);
    boot_entry_physical = ABSOLUTE(boot_entry - KERNEL_BASE);
    /DISCARD/ : { *(.note*) *(.comment) }
}
