// The second disk of the primary IDE channel, read by polling.
#include "ata.h"
#include "kernel.h"

static struct spinlock disk_lock = {.name = "disk"};

static u8 settled_status(void)
{
    u8 status = port_read(ATA_STATUS);
    while (status & STATUS_BUSY)
        status = port_read(ATA_STATUS);
    return status;
}

void disk_read(u32 sector, void *to)
{
    spin_lock(&disk_lock);
    port_write(ATA_DEVICE, SECOND_DISK_BY_LBA);
    port_write(ATA_CONTROL, NO_INTERRUPTS);
    settled_status();
    port_write(ATA_SECTOR_COUNT, 1);
    port_write(ATA_LBA_HIGH, sector >> 16);
    port_write(ATA_LBA_MIDDLE, sector >> 8);
    port_write(ATA_LBA_LOW, sector);
    port_write(ATA_COMMAND, READ_SECTORS);

    if ((settled_status() & (STATUS_ERROR | STATUS_HAS_DATA)) != STATUS_HAS_DATA)
        panic("disk_read: no data");
    port_read_words(ATA_DATA, to, SECTOR_SIZE / 2);
    spin_unlock(&disk_lock);
}
