// Page frames and address spaces.
#pragma once

#include "cpu.h"

#define PAGE_FLOOR(address) ((address) & -PAGE_SIZE)
#define PAGE_CEILING(address) PAGE_FLOOR((address) + PAGE_SIZE - 1)
#define RAM_OFFSET(pointer) ((u32)(pointer) - KERNEL_BASE)

// A free frame is filled with this, so that whoever still uses it reads nonsense at once.
#define POISON 0x6b

extern char kernel_end[];
extern page_entry kernel_directory[TABLE_ENTRIES];

// Returns a frame with whatever it last held, or NULL when none is left.
void *frame_alloc(void);
void frame_free(void *frame);

void memory_init(void);

// The entry for a user address, or NULL when its whole table is absent.
page_entry *find_entry(page_entry *directory, u32 address);
// Fails when a new table is needed and there is no frame for it.
bool map_page(page_entry *directory, u32 page, void *frame, u32 permissions);

// These return NULL or false when memory runs out, and then leave nothing behind.
page_entry *space_create(void);
page_entry *copyvm(page_entry *source, u32 size);
bool space_grow(page_entry *directory, u32 old_size, u32 new_size);

// Frees the pages between the two sizes. The TLB is the caller's business.
void space_shrink(page_entry *directory, u32 old_size, u32 new_size);
void space_destroy(page_entry *directory);
