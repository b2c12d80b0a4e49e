// Sectors in memory. The unreferenced buffer that was used longest ago makes way for a new one.
#include "kernel.h"

// Outside a transaction, a process holds one buffer at a time.
#define BUFFER_COUNT (MAX_PROCESSES + JOURNAL_CAPACITY)
#define NO_SECTOR -1u

static struct spinlock cache_lock = {.name = "cache"}; // guards every sector, last_use and references
static struct buffer buffers[BUFFER_COUNT] = {
    [0 ... BUFFER_COUNT - 1] = {.sector = NO_SECTOR, .lock = SLEEPLOCK("buffer")},
};
static u32 uses;

static struct buffer *buffer_for(u32 sector)
{
    struct buffer *oldest = NULL;
    for (struct buffer *buffer = buffers; buffer < buffers + BUFFER_COUNT; buffer++) {
        if (buffer->sector == sector)
            return buffer;
        if (buffer->references == 0 && (!oldest || buffer->last_use < oldest->last_use))
            oldest = buffer;
    }
    if (!oldest)
        panic("buffer_for: every buffer is in use");
    oldest->sector = sector;
    oldest->loaded = false;
    return oldest;
}

struct buffer *buffer_take(u32 sector)
{
    spin_lock(&cache_lock);
    struct buffer *buffer = buffer_for(sector);
    buffer->references++;
    buffer->last_use = ++uses;
    spin_unlock(&cache_lock);

    sleep_lock(&buffer->lock);
    if (!buffer->loaded) {
        disk_read(sector, buffer->bytes);
        buffer->loaded = true;
    }
    return buffer;
}

void buffer_give_back(struct buffer *buffer)
{
    sleep_unlock(&buffer->lock);
    buffer_unpin(buffer);
}

void buffer_pin(struct buffer *buffer)
{
    spin_lock(&cache_lock);
    buffer->references++;
    spin_unlock(&cache_lock);
}

void buffer_unpin(struct buffer *buffer)
{
    spin_lock(&cache_lock);
    buffer->references--;
    spin_unlock(&cache_lock);
}
