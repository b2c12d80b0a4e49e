// The second disk of the primary IDE channel, driven by polling.
#include "ata.h"
#include "kernel.h"

static struct ticketlock disk_lock = {.name = "disk"};

static u8 settled_status(void)
{
    u8 status = port_read(ATA_STATUS);
    while (status & STATUS_BUSY)
        status = port_read(ATA_STATUS);
    return status;
}

static void begin_transfer(u32 sector, u8 command)
{
    port_write(ATA_DEVICE, SECOND_DISK_BY_LBA);
    port_write(ATA_CONTROL, NO_INTERRUPTS);
    settled_status();
    port_write(ATA_SECTOR_COUNT, 1);
    for (int byte = 0; byte < 3; byte++)
        port_write(ATA_LBA_LOW + byte, sector >> 8 * byte);
    port_write(ATA_COMMAND, command);
    if ((settled_status() & (STATUS_ERROR | STATUS_HAS_DATA)) != STATUS_HAS_DATA)
        panic("begin_transfer: the disk refuses");
}

// A transfer is slow and keeps interrupts off, so it ends its process's turn.
static void give_way(void)
{
    if (current_process())
        preempt();
}

void disk_read(u32 sector, void *to)
{
    ticket_lock(&disk_lock);
    begin_transfer(sector, READ_SECTORS);
    port_read_words(ATA_DATA, to, SECTOR_SIZE / 2);
    ticket_unlock(&disk_lock);
    give_way();
}

void disk_write(u32 sector, const void *from)
{
    size_t words = SECTOR_SIZE / 2;
    ticket_lock(&disk_lock);
    begin_transfer(sector, WRITE_SECTORS);
    asm volatile("rep outsw" : "+S"(from), "+c"(words) : "d"(ATA_DATA) : "memory");
    if (settled_status() & STATUS_ERROR)
        panic("disk_write: the sector was not written");
    ticket_unlock(&disk_lock);
    give_way();
}
