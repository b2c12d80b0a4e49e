// Addresses and control bits of QEMU's virt board. Assembly includes this too.
#pragma once

#define KERNEL_BASE 0x80000000 // where RAM begins; the kernel maps it one to one
#define RAM_SIZE 0x400000      // all that the kernel uses, since it fills every byte at boot
#define CLINT 0x2000000
#define PLIC 0xc000000
#define SERIAL_PORT 0x10000000
#define SERIAL_IRQ 10
#define VIRTIO 0x10001000

#define CLINT_SOFTWARE CLINT // a word for each hart
#define CLINT_DEADLINES (CLINT + 0x4000)
#define CLINT_TIME (CLINT + 0xbff8)
#define COUNTS_PER_TICK 1000000

// Every address space ends in these two pages, which programs may not use.
#define TRAMPOLINE 0x3ffffff000
#define DOORSTEPS 0x3fffffe000

#define TABLE_ENTRIES 512
#define PTE_PRESENT 0x01
#define PTE_READABLE 0x02
#define PTE_WRITABLE 0x04
#define PTE_EXECUTABLE 0x08
#define PTE_USER 0x10
#define PTE_PERMISSIONS (PTE_WRITABLE | PTE_USER)
#define PTE_FRAME_SHIFT 10

#define STATUS_INTERRUPTS 0x2
#define STATUS_WAS_SUPERVISOR 0x100

// Bits of mip, mie, sip and sie.
#define SUPERVISOR_SOFTWARE 0x2
#define MACHINE_SOFTWARE 0x8
#define MACHINE_TIMER 0x80
#define SUPERVISOR_EXTERNAL 0x200

#define TRAP_FRAME_SIZE 288
