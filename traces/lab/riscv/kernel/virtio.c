// The virtio block device, version 2 of its MMIO interface. One request at a time, awaited by polling.
#include "kernel.h"

#define REGISTER(offset) (*(volatile u32 *)(VIRTIO + (offset)))
#define VERSION REGISTER(0x04)
#define DEVICE_KIND REGISTER(0x08)
#define WANTED_FEATURES REGISTER(0x20)
#define WANTED_FEATURES_WORD REGISTER(0x24)
#define QUEUE_CHOICE REGISTER(0x30)
#define QUEUE_LENGTH REGISTER(0x38)
#define QUEUE_READY REGISTER(0x44)
#define QUEUE_NOTIFY REGISTER(0x50)
#define DEVICE_STATUS REGISTER(0x70)
#define LINKS_ADDRESS REGISTER(0x80)
#define OFFERS_ADDRESS REGISTER(0x90)
#define ANSWERS_ADDRESS REGISTER(0xa0)

#define KIND_BLOCK 2
#define FEATURE_VERSION_1 0x1 // in the second word
#define STATUS_DRIVER_FOUND 0x3
#define STATUS_RUNNING 0x4
#define STATUS_FEATURES_AGREED 0x8
#define LINK_CONTINUES 0x1
#define LINK_DEVICE_WRITES 0x2
#define NO_INTERRUPTS 0x1
#define SLOTS 4

struct link {
    const volatile void *bytes;
    u32 length;
    u16 flags, next;
};

static struct link chain[SLOTS] __attribute__((aligned(16)));

// Every request starts at link 0, so the slots stay zero.
static volatile struct {
    u16 flags, count, slots[SLOTS], unused;
} offers = {.flags = NO_INTERRUPTS};

static volatile struct {
    u16 flags, count;
    u32 slots[SLOTS][2];
    u16 unused;
} answers;

void virtio_init(void)
{
    if (VERSION != 2 || DEVICE_KIND != KIND_BLOCK)
        panic("virtio_init: there is no disk of version 2");
    DEVICE_STATUS = 0;
    DEVICE_STATUS = STATUS_DRIVER_FOUND;
    WANTED_FEATURES_WORD = 1;
    WANTED_FEATURES = FEATURE_VERSION_1;
    DEVICE_STATUS |= STATUS_FEATURES_AGREED;

    QUEUE_CHOICE = 0;
    QUEUE_LENGTH = SLOTS;
    LINKS_ADDRESS = (u32)chain;
    OFFERS_ADDRESS = (u32)&offers;
    ANSWERS_ADDRESS = (u32)&answers;
    QUEUE_READY = 1;
    DEVICE_STATUS |= STATUS_RUNNING;
}

void virtio_transfer(u32 sector, const void *bytes, bool writing)
{
    struct {
        u32 writing, reserved;
        u64 sector;
    } request = {writing, 0, sector};
    volatile u8 failed = true;
    chain[0] = (struct link){&request, sizeof request, LINK_CONTINUES, 1};
    chain[1] = (struct link){bytes, SECTOR_SIZE, LINK_CONTINUES | (writing ? 0 : LINK_DEVICE_WRITES), 2};
    chain[2] = (struct link){&failed, sizeof failed, LINK_DEVICE_WRITES, 0};

    fence();
    offers.count++;
    fence();
    QUEUE_NOTIFY = 0;
    while (answers.count != offers.count)
        spin_hint();
    fence();
    if (failed)
        panic("virtio_transfer: the disk refuses");
}
