// The end of a process or a thread, and its collection.
#include "kernel.h"

static struct process *const init = &processes[0];

void process_exit(int status)
{
    struct process *self = current_process();
    if (self == init)
        panic("process_exit: init has ended");
    for (int descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++)
        if (self->files[descriptor])
            file_release(self->files[descriptor]);

    spin_lock(&process_lock);
    for (struct process *orphan = processes; orphan < processes + MAX_PROCESSES; orphan++) {
        if (orphan->parent == self) {
            orphan->parent = init;
            orphan->is_thread = false;
            wake_locked(init);
        }
    }
    self->exit_status = status;
    self->state = EXITED;
    wake_locked(self->parent);
    reschedule();
    panic("process_exit: resumed");
}

int sys_exit(const int args[3])
{
    process_exit(args[0]);
}

// Among the children of that sort: one that has exited if there is one, else any, else NULL.
static struct process *pick_child(struct process *parent, bool thread)
{
    struct process *picked = NULL;
    for (struct process *child = processes; child < processes + MAX_PROCESSES; child++)
        if (child->parent == parent && child->is_thread == thread && (!picked || child->state == EXITED))
            picked = child;
    return picked;
}

static int collect_child(bool thread, int *status)
{
    struct process *self = current_process(), *child;
    int pid = -1;
    spin_lock(&process_lock);
    while ((child = pick_child(self, thread)) && child->state != EXITED)
        block_on(self, &process_lock);
    if (child) {
        pid = child->pid;
        *status = child->exit_status;
        process_destroy(child);
    }
    spin_unlock(&process_lock);
    return pid;
}

// The argument is where the child's status goes, or NULL.
int sys_wait(const int args[3])
{
    int *destination = (int *)args[0], status;
    if (destination && !owns_range(destination, sizeof *destination))
        return -1;
    int pid = collect_child(false, &status);
    if (destination && pid >= 0)
        POKE(*destination, status);
    return pid;
}

int sys_join(const int args[3])
{
    int status;
    return collect_child(true, &status);
}
