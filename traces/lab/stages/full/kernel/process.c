// The table of processes.
#include "kernel.h"

#define STANDARD_DESCRIPTORS 3

struct process processes[MAX_PROCESSES];
static int last_pid;

struct process *find_process(int pid)
{
    for (struct process *process = processes; process < processes + MAX_PROCESSES; process++)
        if (process->pid == pid && process->state != VACANT && process->state != CREATED)
            return process;
    return NULL;
}

struct process *process_create(struct process *parent)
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
        process->priority = parent ? parent->priority : PRIORITY_USUAL;
        process->kernel_stack = stack;
        prepare_kernel_stack(process);
    } else {
        frame_free(stack);
    }
    spin_unlock(&process_lock);
    return process;
}

// The caller holds process_lock, which an exiting process keeps until it is off its stack.
void process_destroy(struct process *process)
{
    if (process->directory)
        space_destroy(process->directory);
    frame_free(process->kernel_stack);
    memset(process, 0, sizeof *process);
}

void start_init(void)
{
    char *argv[] = {"init", NULL};
    struct process *init = process_create(NULL);
    if (!init || !load_program(init, argv[0], argv))
        panic("start_init: cannot load init");
    init->heap_start = init->size;
    for (int descriptor = 0; descriptor < STANDARD_DESCRIPTORS; descriptor++)
        init->files[descriptor] = file_create(FILE_CONSOLE);

    spin_lock(&process_lock);
    make_ready(init);
    spin_unlock(&process_lock);
}

int process_launch(struct process *child)
{
    struct process *parent = current_process();
    memcpy(child->name, parent->name, NAME_SIZE);
    child->size = parent->size;
    child->heap_start = parent->heap_start;
    for (int descriptor = 0; descriptor < MAX_DESCRIPTORS; descriptor++)
        if (parent->files[descriptor])
            child->files[descriptor] = file_share(parent->files[descriptor]);

    spin_lock(&process_lock);
    int pid = child->pid;
    make_ready(child);
    spin_unlock(&process_lock);
    return pid;
}

int sys_getpid(const int args[3])
{
    return current_process()->pid;
}
