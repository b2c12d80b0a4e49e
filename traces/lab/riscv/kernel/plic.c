// The PLIC, which passes device interrupts on to the harts.
#include "kernel.h"

#define REGISTER(offset) (*(volatile u32 *)((u64)PLIC + (offset)))
// Each hart has a context for machine mode, and then one for supervisor mode.
#define CONTEXT (2 * hart_id() + 1)
#define PRIORITY(irq) REGISTER(4 * (irq))
#define ENABLED REGISTER(0x2000 + 0x80 * CONTEXT)
#define THRESHOLD REGISTER(0x200000 + 0x1000 * CONTEXT)
#define CLAIM REGISTER(0x200004 + 0x1000 * CONTEXT)

static enum vector vectors[32];

void route_irq(u32 irq, enum vector vector)
{
    vectors[irq] = vector;
    PRIORITY(irq) = 1;
    THRESHOLD = 0;
    ENABLED |= 1u << irq;
}

enum vector take_device_interrupt(void)
{
    u32 irq = CLAIM;
    if (irq == 0)
        return VECTOR_SPURIOUS;
    CLAIM = irq;
    return vectors[irq];
}
