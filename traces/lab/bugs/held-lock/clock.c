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

int sys_sleep(const int args[3])
{
    int duration = args[0];
    if (duration <= 0)
        return 0;

    spin_lock(&clock_lock);
    u32 deadline = ticks + duration;
    spin_lock(&process_lock);
    while ((int)(deadline - ticks) > 0)
        block_on(&ticks, &process_lock);
    spin_unlock(&process_lock);
    spin_unlock(&clock_lock);
    return 0;
}
