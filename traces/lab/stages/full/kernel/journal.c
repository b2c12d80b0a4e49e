// One transaction at a time. Its sectors are copied to the journal, and the header that lists them commits it.
// Only a transaction changes a buffer, so the commit can read its buffers without their locks.
#include "kernel.h"

static struct sleeplock journal_lock = SLEEPLOCK("journal");
static struct buffer *changed[JOURNAL_CAPACITY];
static struct {
    u32 count;
    u32 homes[INDEX_LENGTH - 1];
} header;

void journal_begin(void)
{
    sleep_lock(&journal_lock);
}

void journal_note(struct buffer *buffer)
{
    if (journal_lock.holder != current_process())
        panic("journal_note: no transaction is open");
    for (u32 i = 0; i < header.count; i++)
        if (changed[i] == buffer)
            return;
    if (header.count == JOURNAL_CAPACITY)
        panic("journal_note: the transaction is too big");
    buffer_pin(buffer);
    changed[header.count] = buffer;
    header.homes[header.count++] = buffer->sector;
}

static void clear_header(void)
{
    header.count = 0;
    disk_write(JOURNAL_HEADER, &header);
}

void journal_commit(void)
{
    if (header.count > 0) {
        for (u32 i = 0; i < header.count; i++)
            disk_write(JOURNAL_COPIES + i, changed[i]->bytes);
        disk_write(JOURNAL_HEADER, &header);
        for (u32 i = 0; i < header.count; i++) {
            disk_write(header.homes[i], changed[i]->bytes);
            buffer_unpin(changed[i]);
        }
        clear_header();
    }
    sleep_unlock(&journal_lock);
}

// Finishes a transaction that was committed when the machine stopped. The cache is still empty.
void journal_recover(void)
{
    char sector[SECTOR_SIZE];
    disk_read(JOURNAL_HEADER, &header);
    if (header.count > JOURNAL_CAPACITY)
        panic("journal_recover: the disk has no journal");
    for (u32 i = 0; i < header.count; i++) {
        disk_read(JOURNAL_COPIES + i, sector);
        disk_write(header.homes[i], sector);
    }
    if (header.count > 0)
        clear_header();
}
