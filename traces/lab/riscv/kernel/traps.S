// Traps within the kernel, and from one kernel stack to another.
#include "assembly.h"
#include "layout.h"

    .text
function kernel_trap_entry
    addi sp, sp, -TRAP_FRAME_SIZE
    move_registers sd, sp
    sd t0, SAVED_T0(sp)
    addi t0, sp, TRAP_FRAME_SIZE
    sd t0, SAVED_SP(sp)
    mv a0, sp
    call kernel_trap
    move_registers ld, sp
    ld t0, SAVED_T0(sp)
    addi sp, sp, TRAP_FRAME_SIZE
    sret

// In the order of struct first_switch.
#define SWITCH_SIZE 112

.macro move_callee_saved instruction
    .irp n, 1,2,3,4,5,6,7,8,9,10,11
    \instruction s\n, 8 * (\n - 1)(sp)
    .endr
    \instruction s0, SWITCH_SIZE - 16(sp)
    \instruction ra, SWITCH_SIZE - 8(sp)
.endm

// void switch_stacks(void **save, void *resume)
function switch_stacks
    addi sp, sp, -SWITCH_SIZE
    move_callee_saved sd
    sd sp, (a0)
    mv sp, a1
    move_callee_saved ld
    addi sp, sp, SWITCH_SIZE
    ret

function process_start
    jalr s1
    call return_to_user
