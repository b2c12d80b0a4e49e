/* Programs start at address 0. Variables get pages of their own: writing next to code slows emulators down. */
ENTRY(program_start)

SECTIONS {
    .text 0 : { *(.text*) }
    .rodata : { *(.rodata*) }
    . = ALIGN(4K);
    .data : { *(.data*) }
    .bss : { *(.bss*) }
    /DISCARD/ : { *(.note*) *(.comment) }
}
