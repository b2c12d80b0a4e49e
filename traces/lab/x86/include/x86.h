// The instructions that C has no word for.
#pragma once

#include "abi.h"

#define INSTRUCTION static inline __attribute__((always_inline))

INSTRUCTION u8 port_read(u16 port)
{
    u8 byte;
    asm volatile("inb %w1, %b0" : "=a"(byte) : "Nd"(port));
    return byte;
}

INSTRUCTION void port_write(u16 port, u8 byte)
{
    asm volatile("outb %b0, %w1" : : "a"(byte), "Nd"(port));
}

INSTRUCTION void port_read_words(u16 port, void *to, size_t words)
{
    asm volatile("rep insw" : "+D"(to), "+c"(words) : "d"(port) : "memory");
}

INSTRUCTION u32 read_cr2(void)
{
    u32 address;
    asm volatile("mov %%cr2, %0" : "=r"(address));
    return address;
}

// Also empties the TLB.
INSTRUCTION void write_cr3(u32 directory)
{
    asm volatile("mov %0, %%cr3" : : "r"(directory) : "memory");
}

INSTRUCTION u16 read_task_register(void)
{
    u16 selector;
    asm volatile("str %0" : "=r"(selector));
    return selector;
}

// sti takes effect one instruction late, so no interrupt can slip in before the hlt.
INSTRUCTION void await_interrupt(void)
{
    asm volatile("sti; hlt; cli" : : : "memory");
}

INSTRUCTION void spin_hint(void)
{
    asm volatile("pause" : : : "memory");
}

INSTRUCTION _Noreturn void freeze(void)
{
    for (;;)
        asm volatile("cli; hlt");
}
