// The number goes in a7 and the arguments in a0, a1 and a2. The result comes back in a0, -1 on failure.
#pragma once

#define SYSTEM_CALL(number, first, second, third)                                \
    ({                                                                           \
        register long a0 asm("a0") = (long)(first);                              \
        register long a1 asm("a1") = (long)(second);                             \
        register long a2 asm("a2") = (long)(third);                              \
        register long a7 asm("a7") = (number);                                   \
        asm volatile("ecall" : "+r"(a0) : "r"(a1), "r"(a2), "r"(a7) : "memory"); \
        (int)a0;                                                                 \
    })
