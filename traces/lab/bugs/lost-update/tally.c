// A counter that all processes share.
#include "kernel.h"

static u32 total;

int sys_tally(const int args[3])
{
    total += args[0];
    return total;
}
