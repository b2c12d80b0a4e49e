// Memory with several owners: frames after fork, and directories after clone.
//
// An entry of a shared directory only ever goes from absent to present, so no CPU has to flush another's TLB.
// To keep it so, such a space has a fixed size and no copy-on-write pages.
#pragma once

#include "process.h"

#define PTE_COPY_ON_WRITE 0x200

extern struct spinlock paging_lock; // guards the entries of shared directories

// frame_alloc gives a frame one owner, and frame_free takes one away.
void *frame_share(void *frame);
bool frame_is_shared(void *frame);
// Takes an owner away, unless it is the last.
bool frame_leave(void *frame);

// These return NULL or false when memory runs out.
page_entry *space_fork(struct process *parent);
bool map_zeroes(page_entry *directory, u32 page);
// Makes a copy-on-write page of the current process writable.
bool make_private(page_entry *entry);
