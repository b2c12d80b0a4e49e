// The assembly that runs in machine mode.
#include "assembly.h"
#include "layout.h"

// Every hart starts here at once.
    .section .boot, "ax"
function boot_entry
    csrr tp, mhartid
    li t0, MAX_CPUS
1:  bgeu tp, t0, 1b
    addi t0, tp, 1
    li t1, BOOT_STACK_SIZE
    mul t0, t0, t1
    la sp, idle_stacks
    add sp, sp, t0
    li s0, 0 // ends every backtrace
    call machine_main

// Only machine mode hears the CLINT. It passes a tick, or a call from another hart, on as a software interrupt.
// mscratch points at the hart's struct relay.
    .text
function machine_trap
    csrrw t0, mscratch, t0
    sd t1, 0(t0)
    sd t2, 8(t0)
    csrr t1, mcause
    andi t1, t1, 0x4 // set in the timer's number, 7, and clear in the software interrupt's, 3
    bnez t1, 1f
    ld t1, 16(t0)
    sw zero, (t1)
    j 2f
1:  sw t1, 40(t0)
    ld t1, 32(t0)
    li t2, COUNTS_PER_TICK
    add t1, t1, t2
    sd t1, 32(t0)
    ld t2, 24(t0)
    sd t1, (t2)
2:  csrsi mip, SUPERVISOR_SOFTWARE
    ld t1, 0(t0)
    ld t2, 8(t0)
    csrrw t0, mscratch, t0
    mret
