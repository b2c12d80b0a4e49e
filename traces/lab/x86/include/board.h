// Addresses, selectors and control bits. Assembly includes this too.
#pragma once

#define KERNEL_BASE 0xc0000000   // all of RAM appears here; programs live below
#define RAM_SIZE 0x1000000
#define DEVICE_WINDOW 0xfec00000 // one large page that holds both APICs
#define TRAMPOLINE 0x8000        // where a secondary CPU starts, in real mode
#define LARGE_PAGE_SIZE 0x400000
#define TABLE_ENTRIES 1024
#define SERIAL_PORT 0x3f8
#define SERIAL_IRQ 4

#define PTE_PRESENT 0x01
#define PTE_WRITABLE 0x02
#define PTE_USER 0x04
#define PTE_UNCACHED 0x10
#define PTE_LARGE 0x80
#define PTE_PERMISSIONS (PTE_WRITABLE | PTE_USER)

#define CR0_PROTECTED 0x00000001
#define CR0_WRITE_PROTECT 0x00010000
#define CR0_PAGING 0x80000000
#define CR4_LARGE_PAGES 0x10
#define EFLAGS_INTERRUPTS 0x200

#define RING_USER 3
#define KERNEL_CODE 0x08
#define KERNEL_DATA 0x10
#define USER_CODE (0x18 | RING_USER)
#define USER_DATA (0x20 | RING_USER)
#define FIRST_TSS 0x28 // one for each CPU, in order of APIC id

#define SYSCALL_VECTOR 0x80
#define VECTOR_COUNT 256
#define TRAP_STUB_SIZE 16
