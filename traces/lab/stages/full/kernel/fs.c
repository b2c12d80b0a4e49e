// The catalog. Every entry has a node in memory, and no file is ever removed, so a pointer to one stays good.
#include "kernel.h"

#define ENTRY_SIZE sizeof(struct catalog_entry)

static struct node nodes[MAX_FILES] = {[0 ... MAX_FILES - 1] = {.lock = SLEEPLOCK("file")}};
static struct node *const catalog = &nodes[0];

void fs_init(void)
{
    journal_recover();
    for (u32 i = 0; i < MAX_FILES; i++) {
        struct buffer *buffer = buffer_take(i * ENTRY_SIZE / SECTOR_SIZE);
        memcpy(&nodes[i].entry, &buffer->bytes[i * ENTRY_SIZE % SECTOR_SIZE], ENTRY_SIZE);
        buffer_give_back(buffer);
    }
    if (!same_text(catalog->entry.name, ".") || catalog->entry.size > MAX_FILES * ENTRY_SIZE)
        panic("fs_init: the disk has no catalog");
}

void node_store(struct node *node)
{
    u32 offset = (node - nodes) * ENTRY_SIZE;
    struct buffer *buffer = buffer_take(offset / SECTOR_SIZE);
    memcpy(&buffer->bytes[offset % SECTOR_SIZE], &node->entry, ENTRY_SIZE);
    journal_note(buffer);
    buffer_give_back(buffer);
}

static struct catalog_entry *look_up(const char *name)
{
    for (u32 i = 0; i < catalog->entry.size / ENTRY_SIZE; i++)
        if (same_text(name, nodes[i].entry.name))
            return &nodes[i].entry;
    return NULL;
}

static struct catalog_entry *add_entry(const char *name)
{
    u32 length = strlen(name), place = catalog->entry.size / ENTRY_SIZE;
    if (length == 0 || length >= NAME_SIZE || place == MAX_FILES)
        return NULL;

    struct node *node = &nodes[place];
    journal_begin();
    u32 index = block_alloc();
    if (index) {
        node->entry = (struct catalog_entry){.first_sector = index};
        memcpy(node->entry.name, name, length);
        node_store(node);
        catalog->entry.size += ENTRY_SIZE;
        node_store(catalog);
    }
    journal_commit();
    return index ? &node->entry : NULL;
}

const struct catalog_entry *fs_find(const char *name)
{
    sleep_lock(&catalog->lock);
    struct catalog_entry *entry = look_up(name);
    sleep_unlock(&catalog->lock);
    return entry;
}

const struct catalog_entry *fs_create(const char *name)
{
    sleep_lock(&catalog->lock);
    struct catalog_entry *entry = look_up(name);
    if (!entry)
        entry = add_entry(name);
    sleep_unlock(&catalog->lock);
    return entry;
}
