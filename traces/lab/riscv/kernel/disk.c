#include "kernel.h"

static struct spinlock disk_lock = {.name = "disk"};

void disk_read(u32 sector, void *to)
{
    spin_lock(&disk_lock);
    virtio_transfer(sector, to, false);
    spin_unlock(&disk_lock);
}
