/* The kernel runs where it is loaded, and every hart starts at its first byte. */
ENTRY(boot_entry)

SECTIONS {
    . = 0x80000000;
    .text : {
        *(.boot) *(.text*)
        . = ALIGN(4K);
        *(.trampoline)
        . = ALIGN(4K);
    }
    .rodata : { *(.rodata*) }

    . = ALIGN(4K);
    .data : { *(.data*) }
    .bss : { *(.bss*) }

    kernel_end = ALIGN(4K);
    /DISCARD/ : { *(.note*) *(.comment) }
}
