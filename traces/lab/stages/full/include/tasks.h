// What this stage adds to process.h.
#pragma once

#include "process.h"

// Serves CPUs in the order in which they came.
struct ticketlock {
    u32 next_ticket, now_serving;
    const char *name;
};

// Belongs to a process, which may block while it holds it.
struct sleeplock {
    struct spinlock guard;
    bool taken;
    struct process *holder; // NULL while the kernel boots
    const char *name;
};

#define SLEEPLOCK(text) {.guard.name = "sleep lock's guard", .name = text}

void ticket_lock(struct ticketlock *lock);
void ticket_unlock(struct ticketlock *lock);
void sleep_lock(struct sleeplock *lock);
void sleep_unlock(struct sleeplock *lock);

// The caller of these holds process_lock.
struct process *find_process(int pid);
struct process *pick_next(void); // NULL when none is ready
void process_destroy(struct process *process);

// A process with a kernel stack and no memory, or NULL.
struct process *process_create(struct process *parent);
// Gives a new child what it inherits besides memory and registers, and lets it run. Returns its pid.
int process_launch(struct process *child);

syscall_handler sys_getpid, sys_inspect, sys_set_priority, sys_clone, sys_join, sys_tally;
syscall_handler sys_on_signal, sys_send_signal, sys_signal_return;
syscall_handler sys_create, sys_truncate, sys_exchange, sys_checksum, sys_free_blocks;
extern syscall_handler *const syscall_table[ADDED_CALL_LIMIT];
