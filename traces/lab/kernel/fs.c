// A flat, read-only file system: see struct catalog_entry.
#include "kernel.h"

static struct catalog_entry catalog[64];

void fs_init(void)
{
    disk_read(0, catalog);
    struct catalog_entry itself = catalog[0];
    if (!same_text(itself.name, ".") || itself.size > sizeof catalog)
        panic("fs_init: the disk has no catalog");
    fs_read(&itself, 0, catalog, itself.size);
}

const struct catalog_entry *fs_find(const char *name)
{
    for (u32 i = 0; i < catalog[0].size / sizeof *catalog; i++)
        if (same_text(name, catalog[i].name))
            return &catalog[i];
    return NULL;
}

u32 fs_read(const struct catalog_entry *entry, u32 offset, void *to, u32 count)
{
    char sector[SECTOR_SIZE];
    u32 done = 0;
    while (done < count && offset < entry->size) {
        u32 skip = offset % SECTOR_SIZE;
        u32 length = MIN(SECTOR_SIZE - skip, MIN(count - done, entry->size - offset));
        disk_read(entry->first_sector + offset / SECTOR_SIZE, sector);
        copy_across((char *)to + done, sector + skip, length);
        done += length;
        offset += length;
    }
    return done;
}
