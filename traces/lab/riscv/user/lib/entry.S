// The kernel starts a program with an unused return address and two arguments on its stack.
#include "assembly.h"

    .text
function program_entry
    ld a0, 8(sp)
    ld a1, 16(sp)
    call program_start
