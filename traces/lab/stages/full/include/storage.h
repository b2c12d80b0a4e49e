// The disk, its cache, its journal and its files.
//
// Sleep locks are taken in this order: files by their place in the catalog, the journal, buffers.
#pragma once

#include "io.h"
#include "tasks.h"

#define MAX_FILES 64
#define JOURNAL_CAPACITY 8
#define BLOCK_COUNT 256

// In sectors. The files that the disk comes with follow the blocks: each is one run, and is read-only.
enum disk_layout {
    JOURNAL_HEADER = MAX_FILES * sizeof(struct catalog_entry) / SECTOR_SIZE,
    JOURNAL_COPIES,
    BITMAP = JOURNAL_COPIES + JOURNAL_CAPACITY,
    FIRST_BLOCK,
    FIRST_RUN = FIRST_BLOCK + BLOCK_COUNT,
};

// A created file's first sector is its index, which lists the sectors of its contents.
#define INDEX_LENGTH (SECTOR_SIZE / sizeof(u32))

struct buffer {
    u32 sector, last_use;
    int references; // holders, waiters and the journal
    struct sleeplock lock;
    bool loaded;
    union {
        u8 bytes[SECTOR_SIZE];
        u32 words[INDEX_LENGTH];
    };
};

struct node {
    struct catalog_entry entry; // first, so that a pointer to it is one to the node
    struct sleeplock lock;      // guards size and contents; the catalog's own also guards the set of names
};

#define NODE_OF(catalog_entry) ((struct node *)(catalog_entry))

// This and disk_read let other processes run, so the caller holds no spin lock.
void disk_write(u32 sector, const void *from);

// Returns the sector's buffer, locked and loaded.
struct buffer *buffer_take(u32 sector);
void buffer_give_back(struct buffer *buffer);
// A pinned buffer stays in the cache.
void buffer_pin(struct buffer *buffer);
void buffer_unpin(struct buffer *buffer);

// The buffers noted between begin and commit reach the disk all together or not at all.
void journal_begin(void);
void journal_note(struct buffer *buffer);
void journal_commit(void);
void journal_recover(void);

// These three belong inside a transaction. A new block is zeroed, and 0 means that the disk is full.
u32 block_alloc(void);
void block_free(u32 sector);
void node_store(struct node *node);

// Finds the file or makes it. NULL when there is no room.
const struct catalog_entry *fs_create(const char *name);
// Like fs_read, but advances `offset` under the file's lock.
u32 fs_read_on(const struct catalog_entry *entry, u32 *offset, void *to, u32 count);
// Returns how many bytes there was room for, or -1 if the file is read-only.
int fs_append(const struct catalog_entry *entry, const char *from, u32 count);

// The caller of these two holds the node's lock.
bool is_writable(struct node *node);
u32 sector_at(struct node *node, u32 offset);
// The disk file that the current process has open there, or NULL.
struct node *node_at(int descriptor);
