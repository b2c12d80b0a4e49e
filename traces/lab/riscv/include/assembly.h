#pragma once

// A bare label, with no type, size or call-frame information, as most kernels' assembly has.
.macro function name
    .globl \name
    .balign 4
\name:
.endm

// A struct trap_frame begins with x1 to x31. These move all but sp and t0, which are x2 and x5.
#define SAVED_SP 8
#define SAVED_T0 32

.macro move_registers instruction, frame
    .irp n, 1,3,4,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    \instruction x\n, 8 * (\n - 1)(\frame)
    .endr
.endm
