#include "kernel.h"

static struct ticketlock disk_lock = {.name = "disk"};

// A transfer is slow and keeps interrupts off, so it ends its process's turn.
static void transfer(u32 sector, const void *bytes, bool writing)
{
    ticket_lock(&disk_lock);
    virtio_transfer(sector, bytes, writing);
    ticket_unlock(&disk_lock);
    if (current_process())
        preempt();
}

void disk_read(u32 sector, void *to)
{
    transfer(sector, to, false);
}

void disk_write(u32 sector, const void *from)
{
    transfer(sector, from, true);
}
