// Between a program's page table and the kernel's. Both have this page at TRAMPOLINE, and the harts' doorsteps
// below it, so the code runs on when satp changes. sscratch points at this hart's doorstep.
#include "assembly.h"

// struct doorstep
#define SPARE 0
#define KERNEL_SATP 8
#define USER_SATP 16
#define HART_ID 24
#define FRAME 32
#define HANDLER 40

.macro change_table satp_offset
    ld t0, \satp_offset(sp)
    csrw satp, t0
    sfence.vma
.endm

    .section .trampoline, "ax"
function trampoline
    csrrw sp, sscratch, sp
    sd t0, SPARE(sp)
    change_table KERNEL_SATP
    ld t0, FRAME(sp)
    move_registers sd, t0
    ld t1, SPARE(sp)
    sd t1, SAVED_T0(t0)
    csrrw t1, sscratch, sp
    sd t1, SAVED_SP(t0)

    ld tp, HART_ID(sp)
    ld t1, HANDLER(sp)
    mv sp, t0 // the kernel stack goes on below the frame
    mv a0, t0
    li s0, 0
    jr t1

function trampoline_return
    csrr sp, sscratch
    ld t0, FRAME(sp)
    ld t1, SAVED_T0(t0)
    sd t1, SPARE(sp)
    ld t1, SAVED_SP(t0)
    csrw sscratch, t1
    move_registers ld, t0
    change_table USER_SATP
    ld t0, SPARE(sp)
    csrrw sp, sscratch, sp
    sret
