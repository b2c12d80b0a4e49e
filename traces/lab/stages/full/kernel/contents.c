// Reading a file's bytes, and adding to them.
#include "kernel.h"

bool is_writable(struct node *node)
{
    return node->entry.first_sector >= FIRST_BLOCK && node->entry.first_sector < FIRST_RUN;
}

u32 sector_at(struct node *node, u32 offset)
{
    if (!is_writable(node))
        return node->entry.first_sector + offset / SECTOR_SIZE;
    struct buffer *index = buffer_take(node->entry.first_sector);
    u32 sector = index->words[offset / SECTOR_SIZE];
    buffer_give_back(index);
    return sector;
}

u32 fs_read_on(const struct catalog_entry *entry, u32 *offset, void *to, u32 count)
{
    struct node *node = NODE_OF(entry);
    u32 done = 0;
    sleep_lock(&node->lock);
    while (done < count && *offset < entry->size) {
        u32 skip = *offset % SECTOR_SIZE;
        u32 length = MIN(SECTOR_SIZE - skip, MIN(count - done, entry->size - *offset));
        struct buffer *buffer = buffer_take(sector_at(node, *offset));
        copy_across((char *)to + done, &buffer->bytes[skip], length);
        buffer_give_back(buffer);
        done += length;
        *offset += length;
    }
    sleep_unlock(&node->lock);
    return done;
}

u32 fs_read(const struct catalog_entry *entry, u32 offset, void *to, u32 count)
{
    return fs_read_on(entry, &offset, to, count);
}

// Gives the file one more sector. Returns 0 if the file or the disk is full.
static u32 extend(struct node *node)
{
    u32 place = node->entry.size / SECTOR_SIZE;
    u32 sector = place < INDEX_LENGTH ? block_alloc() : 0;
    if (sector) {
        struct buffer *index = buffer_take(node->entry.first_sector);
        index->words[place] = sector;
        journal_note(index);
        buffer_give_back(index);
    }
    return sector;
}

// Appends as much as fits in one sector, and returns how much that was.
static u32 append_some(struct node *node, const char *from, u32 count)
{
    u32 skip = node->entry.size % SECTOR_SIZE;
    u32 sector = skip > 0 ? sector_at(node, node->entry.size) : extend(node);
    if (!sector)
        return 0;
    u32 length = MIN(count, SECTOR_SIZE - skip);
    struct buffer *buffer = buffer_take(sector);
    copy_across(&buffer->bytes[skip], from, length);
    journal_note(buffer);
    buffer_give_back(buffer);
    node->entry.size += length;
    node_store(node);
    return length;
}

int fs_append(const struct catalog_entry *entry, const char *from, u32 count)
{
    struct node *node = NODE_OF(entry);
    sleep_lock(&node->lock);
    bool writable = is_writable(node);
    u32 done = 0;
    for (u32 length = 1; writable && done < count && length > 0; done += length) {
        journal_begin();
        length = append_some(node, from + done, count - done);
        journal_commit();
    }
    sleep_unlock(&node->lock);
    return writable ? (int)done : -1;
}
