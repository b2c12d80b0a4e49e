// The ports and bits of the primary IDE channel.
#pragma once

enum {
    ATA_DATA = 0x1f0,
    ATA_SECTOR_COUNT = 0x1f2,
    ATA_LBA_LOW,
    ATA_LBA_MIDDLE,
    ATA_LBA_HIGH,
    ATA_DEVICE,
    ATA_COMMAND,
    ATA_STATUS = ATA_COMMAND,
    ATA_CONTROL = 0x3f6,
};

#define SECOND_DISK_BY_LBA 0xf0
#define NO_INTERRUPTS 0x02
#define READ_SECTORS 0x20
#define WRITE_SECTORS 0x30
#define STATUS_ERROR 0x01
#define STATUS_HAS_DATA 0x08
#define STATUS_BUSY 0x80
