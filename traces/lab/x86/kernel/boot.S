// From the boot loader, or from a start-up interrupt, to C.
#include "layout.h"

#define MULTIBOOT_MAGIC 0x1badb002
#define LOW(symbol) (symbol - KERNEL_BASE)
#define COPIED(symbol) (symbol - trampoline + TRAMPOLINE)
#define FIRST_4MB (PTE_PRESENT | PTE_WRITABLE | PTE_LARGE)

    .section .multiboot, "a"
    .balign 4
    .long MULTIBOOT_MAGIC, 0, -MULTIBOOT_MAGIC

// Every CPU passes through here, in protected mode with paging off.
    .text
    .globl boot_entry
    .type boot_entry, @function
boot_entry:
    mov $CR4_LARGE_PAGES, %ecx
    mov %ecx, %cr4
    mov $LOW(boot_directory), %ecx
    mov %ecx, %cr3
    mov $(CR0_PAGING | CR0_WRITE_PROTECT | CR0_PROTECTED), %ecx
    mov %ecx, %cr0
    mov $1f, %ecx
    jmp *%ecx
1:  mov boot_stack_top, %esp
    xor %ebp, %ebp // ends every backtrace
    cld
    call *boot_function
    .size boot_entry, . - boot_entry

// start_other_cpus copies this below 1 MiB, where real mode can reach it.
    .globl trampoline, trampoline_end
    .code16
trampoline:
    xor %cx, %cx
    mov %cx, %ds
    lgdtl COPIED(flat_table_pointer)
    mov $CR0_PROTECTED, %ecx
    mov %ecx, %cr0
    ljmpl $KERNEL_CODE, $COPIED(protected)
    .code32
protected:
    mov $KERNEL_DATA, %ecx
    mov %ecx, %ss
    mov %ecx, %es
    mov %ecx, %ds
    mov $LOW(boot_entry), %ecx
    jmp *%ecx
    .balign 8
flat_table:
    .quad 0, 0x00cf9b000000ffff, 0x00cf93000000ffff // null, then 4 GiB of code and of data
flat_table_pointer:
    .word flat_table_pointer - flat_table - 1
    .long COPIED(flat_table)
trampoline_end:

// The kernel appears twice, so that the instruction after the switch to paging is still there.
    .data
    .balign 4096
boot_directory:
    .long FIRST_4MB
    .org boot_directory + 4 * (KERNEL_BASE / LARGE_PAGE_SIZE)
    .long FIRST_4MB
    .org boot_directory + 4 * TABLE_ENTRIES
