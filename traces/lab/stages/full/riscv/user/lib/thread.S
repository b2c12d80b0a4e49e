// clone leaves an unused return address, the routine and its argument on a thread's stack.
#include "assembly.h"

    .text
function thread_start
    ld t1, 8(sp)
    ld a0, 16(sp)
    andi sp, sp, -16
    jalr t1
    call exit
