// Each CPU's local APIC, and the I/O APIC that passes device interrupts on to them.
#include "kernel.h"

#define LOCAL(offset) (*(volatile u32 *)(0xfee00000 + (offset)))
#define LOCAL_ID LOCAL(0x020)
#define LOCAL_END_OF_INTERRUPT LOCAL(0x0b0)
#define LOCAL_SPURIOUS LOCAL(0x0f0)
#define LOCAL_COMMAND LOCAL(0x300)
#define LOCAL_DESTINATION LOCAL(0x310)
#define LOCAL_TIMER LOCAL(0x320)
#define LOCAL_LINT0 LOCAL(0x350)
#define LOCAL_TIMER_COUNT LOCAL(0x380)
#define LOCAL_TIMER_DIVIDER LOCAL(0x3e0)

#define ID_SHIFT 24
#define APIC_ENABLED 0x100
#define MASKED 0x10000
#define TIMER_PERIODIC 0x20000
#define DIVIDE_BY_ONE 0xb
#define BUS_CYCLES_PER_TICK 10000000
#define COMMAND_INIT 0x500
#define COMMAND_STARTUP 0x600
#define COMMAND_PENDING 0x1000
#define COMMAND_ASSERT 0x4000

#define IO_SELECT (*(volatile u32 *)DEVICE_WINDOW)
#define IO_DATA (*(volatile u32 *)(DEVICE_WINDOW + 0x10))
#define IO_FIRST_ROUTE 0x10

#define PIC_PRIMARY_MASK 0x21
#define PIC_SECONDARY_MASK 0xa1

void apic_init(void)
{
    // The older 8259 controllers stay silent.
    port_write(PIC_PRIMARY_MASK, 0xff);
    port_write(PIC_SECONDARY_MASK, 0xff);
    LOCAL_SPURIOUS = APIC_ENABLED | VECTOR_SPURIOUS;
    LOCAL_LINT0 = MASKED;

    LOCAL_TIMER_DIVIDER = DIVIDE_BY_ONE;
    LOCAL_TIMER = TIMER_PERIODIC | VECTOR_TIMER;
    LOCAL_TIMER_COUNT = BUS_CYCLES_PER_TICK;
}

u32 apic_id(void)
{
    return LOCAL_ID >> ID_SHIFT;
}

void apic_end_of_interrupt(void)
{
    LOCAL_END_OF_INTERRUPT = 0;
}

static void send(u32 cpu_id, u32 command)
{
    LOCAL_DESTINATION = cpu_id << ID_SHIFT;
    LOCAL_COMMAND = COMMAND_ASSERT | command;
    while (LOCAL_COMMAND & COMMAND_PENDING)
        spin_hint();
}

void apic_interrupt_cpu(u32 cpu_id, enum vector vector)
{
    send(cpu_id, vector);
}

// Emulated CPUs need neither the pauses nor the second start-up message that real ones do.
void apic_start_cpu(u32 cpu_id, u32 address)
{
    send(cpu_id, COMMAND_INIT);
    send(cpu_id, COMMAND_STARTUP | address / PAGE_SIZE);
}

void route_irq(u32 irq, enum vector vector)
{
    IO_SELECT = IO_FIRST_ROUTE + 2 * irq + 1;
    IO_DATA = apic_id() << ID_SHIFT;
    IO_SELECT = IO_FIRST_ROUTE + 2 * irq;
    IO_DATA = vector;
}
