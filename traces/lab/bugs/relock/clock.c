#include "kernel.h"

static struct spinlock clock_lock = {.name = "clock"};
static u32 ticks;

void clock_tick(void)
{
    spin_lock(&clock_lock);
    ticks++;
    wake(&ticks);
    spin_unlock(&clock_lock);
}

static u32 now(void)
{
    spin_lock(&clock_lock);
    u32 seen = ticks;
    spin_unlock(&clock_lock);
    return seen;
}

int sys_sleep(const int args[3])
{
    int duration = args[0];
    if (duration <= 0)
        return 0;

    spin_lock(&clock_lock);
    u32 deadline = now() + duration;
    while ((int)(deadline - ticks) > 0)
        block_on(&ticks, &clock_lock);
    spin_unlock(&clock_lock);
    return 0;
}
