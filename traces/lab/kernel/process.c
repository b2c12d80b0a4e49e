// The life of a process: fork, exit and wait.
#include "kernel.h"

#define STANDARD_DESCRIPTORS 3

struct process processes[MAX_PROCESSES];
static struct process *const init = &processes[0];
static int last_pid;

// A new process with a kernel stack and no memory, or NULL.
static struct process *process_create(struct process *parent)
{
    char *stack = frame_alloc();
    if (!stack)
        return NULL;

    struct process *process = NULL;
    spin_lock(&process_lock);
    for (int i = 0; i < MAX_PROCESSES && !process; i++)
        if (processes[i].state == VACANT)
            process = &processes[i];
    if (process) {
        process->pid = ++last_pid;
        process->state = CREATED;
        process->parent = parent;
        process->kernel_stack = stack;
        prepare_kernel_stack(process);
    } else {
        frame_free(stack);
    }
    spin_unlock(&process_lock);
    return process;
}

// The caller holds process_lock, which an exiting process keeps until it is off its stack.
static void process_destroy(struct process *process)
{
    if (process->directory)
        space_destroy(process->directory);
    frame_free(process->kernel_stack);
    memset(process, 0, sizeof *process);
}

void start_init(void)
{
    char *argv[] = {"init", NULL};
    if (!process_create(NULL) || !load_program(init, argv[0], argv))
        panic("start_init: cannot load init");
    for (int descriptor = 0; descriptor < STANDARD_DESCRIPTORS; descriptor++)
        init->files[descriptor] = file_create(FILE_CONSOLE);

    spin_lock(&process_lock);
    make_ready(init);
    spin_unlock(&process_lock);
}

int sys_fork(const int args[3])
{
    struct process *parent = current_process();
    struct process *child = process_create(parent);
    if (!child)
        return -1;

    child->directory = copyvm(parent->directory, parent->size);
    if (!child->directory) {
        spin_lock(&process_lock);
        process_destroy(child);
        spin_unlock(&process_lock);
        return -1;
    }
    child->size = parent->size;
    memcpy(child->name, parent->name, NAME_SIZE);
    memcpy(child->frame, parent->frame, sizeof *child->frame);
    child->frame->RESULT = 0;
    for (int descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++)
        if (parent->files[descriptor])
            child->files[descriptor] = file_share(parent->files[descriptor]);

    int pid = child->pid;
    spin_lock(&process_lock);
    make_ready(child);
    spin_unlock(&process_lock);
    return pid;
}

void process_exit(void)
{
    struct process *self = current_process();
    if (self == init)
        panic("process_exit: init has ended");
    for (int descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++)
        if (self->files[descriptor])
            file_release(self->files[descriptor]);

    spin_lock(&process_lock);
    for (int i = 0; i < MAX_PROCESSES; i++) {
        if (processes[i].parent == self) {
            processes[i].parent = init;
            wake_locked(init);
        }
    }
    self->state = EXITED;
    wake_locked(self->parent);
    reschedule();
    panic("process_exit: resumed");
}

int sys_exit(const int args[3])
{
    process_exit();
}

// A child that has exited if there is one, else any child, else NULL.
static struct process *pick_child(struct process *parent)
{
    struct process *picked = NULL;
    for (int i = 0; i < MAX_PROCESSES; i++)
        if (processes[i].parent == parent && (!picked || processes[i].state == EXITED))
            picked = &processes[i];
    return picked;
}

int sys_wait(const int args[3])
{
    struct process *self = current_process(), *child;
    int pid = -1;
    spin_lock(&process_lock);
    while ((child = pick_child(self)) && child->state != EXITED)
        block_on(self, &process_lock);
    if (child) {
        pid = child->pid;
        process_destroy(child);
    }
    spin_unlock(&process_lock);
    return pid;
}
