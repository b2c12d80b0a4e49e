// The number goes in eax and the arguments in ebx, ecx and edx. The result comes back in eax, -1 on failure.
#pragma once

#include "board.h"

#define SYSTEM_CALL(number, first, second, third)                                          \
    ({                                                                                     \
        int result;                                                                        \
        asm volatile("int %1"                                                              \
                     : "=a"(result)                                                        \
                     : "i"(SYSCALL_VECTOR), "a"(number), "b"(first), "c"(second), "d"(third) \
                     : "memory");                                                          \
        result;                                                                            \
    })
