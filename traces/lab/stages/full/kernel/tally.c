// A counter that all processes share.
#include "kernel.h"

static struct ticketlock tally_lock = {.name = "tally"};
static u32 total;

int sys_tally(const int args[3])
{
    ticket_lock(&tally_lock);
    total += args[0];
    u32 sum = total;
    ticket_unlock(&tally_lock);
    return sum;
}
