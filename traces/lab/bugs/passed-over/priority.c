// The ready process of the highest priority runs, and equals take turns.
#include "kernel.h"

static u32 last_picked;

struct process *pick_next(void)
{
    struct process *best = NULL;
    int best_priority = PRIORITY_LOWEST;
    for (u32 i = 1; i <= MAX_PROCESSES; i++) {
        struct process *candidate = &processes[(last_picked + i) % MAX_PROCESSES];
        if (candidate->state == READY && candidate->priority > best_priority) {
            best = candidate;
            best_priority = candidate->priority;
        }
    }
    if (best)
        last_picked = best - processes;
    return best;
}

int sys_set_priority(const int args[3])
{
    int priority = args[1];
    if (priority < PRIORITY_LOWEST || priority > PRIORITY_HIGHEST)
        return -1;
    spin_lock(&process_lock);
    struct process *process = find_process(args[0]);
    if (process)
        process->priority = priority;
    spin_unlock(&process_lock);
    return process ? 0 : -1;
}
