// The instructions that C has no word for.
#pragma once

#include "abi.h"
#include "layout.h"

typedef unsigned long u64;

#define INSTRUCTION static inline __attribute__((always_inline))

#define csr_read(name)                                 \
    ({                                                 \
        u64 value;                                     \
        asm volatile("csrr %0, " #name : "=r"(value)); \
        value;                                         \
    })
#define csr_write(name, value) asm volatile("csrw " #name ", %0" : : "r"((u64)(value)) : "memory")
#define csr_clear(name, bits) asm volatile("csrc " #name ", %0" : : "r"((u64)(bits)) : "memory")

// Orders memory and devices alike.
#define fence() asm volatile("fence" : : : "memory")

// A device's registers are addresses.
#define port_read(port) (*(volatile u8 *)(port))
#define port_write(port, byte) (port_read(port) = (byte))

// The kernel keeps the hart's id in tp.
INSTRUCTION u32 hart_id(void)
{
    u64 id;
    asm volatile("mv %0, tp" : "=r"(id));
    return id;
}

// wfi ends when an interrupt is pending, even with interrupts off, so none can slip in before it.
INSTRUCTION void await_interrupt(void)
{
    asm volatile("wfi; csrsi sstatus, %0; csrci sstatus, %0" : : "i"(STATUS_INTERRUPTS) : "memory");
}

INSTRUCTION void spin_hint(void)
{
    asm volatile("" : : : "memory");
}

INSTRUCTION _Noreturn void freeze(void)
{
    for (;;)
        continue;
}
