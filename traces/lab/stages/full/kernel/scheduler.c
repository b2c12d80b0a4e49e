// A process hands its CPU straight to the next, and process_lock with it.
#include "kernel.h"

// The bottom of every kernel stack holds this for as long as the stack has been big enough.
static const char stack_seal[] = "the end of a kernel stack; anything else here is an overflow";

void switch_stacks(void **save, void *resume);

struct spinlock process_lock = {.name = "processes"};
static u32 resumptions;

static void first_run(void)
{
    spin_unlock(&process_lock);
}

void prepare_kernel_stack(struct process *process)
{
    memcpy(process->kernel_stack, stack_seal, sizeof stack_seal);
    process->frame = (struct trap_frame *)(process->kernel_stack + KERNEL_STACK_SIZE) - 1;
    struct first_switch *start = (struct first_switch *)process->frame - 1;
    *start = FIRST_SWITCH(first_run);
    process->stack_pointer = start;
}

static void rouse_a_cpu(void)
{
    for (struct cpu *cpu = cpus; cpu < cpus + MAX_CPUS; cpu++) {
        if (cpu->halted) {
            cpu->halted = false;
            if (cpu != this_cpu())
                interrupt_cpu(cpu->id);
            return;
        }
    }
}

void make_ready(struct process *process)
{
    process->state = READY;
    rouse_a_cpu();
}

// Leaves the current process, or the idle loop, for the one that pick_next chooses; or idles if there is none.
void reschedule(void)
{
    struct cpu *cpu = this_cpu();
    struct process *leaving = cpu->current, *next = pick_next();
    if (leaving && !starts_with(leaving->kernel_stack, stack_seal))
        panic("reschedule: kernel stack overflow");
#ifdef CHECK_LOCKS
    if (cpu->locks_held != 1)
        panic("reschedule: another lock is held");
#endif

    cpu->current = next;
    if (next)
        next->state = ACTIVE;
    if (next == leaving)
        return;
    if (next)
        activate(next);
    else
        load_directory(kernel_directory);
    switch_stacks(leaving ? &leaving->stack_pointer : &cpu->idle_stack_pointer,
                  next ? next->stack_pointer : cpu->idle_stack_pointer);
}

void idle(void)
{
    struct cpu *cpu = this_cpu();
    for (;;) {
        spin_lock(&process_lock);
        cpu->halted = false;
        reschedule();
        cpu->halted = true;
        spin_unlock(&process_lock);
        await_interrupt();
    }
}

void preempt(void)
{
    spin_lock(&process_lock);
    // The CPU stays busy whichever is picked, so there is no new work to rouse another for.
    current_process()->state = READY;
    reschedule();
    spin_unlock(&process_lock);
}

void block_on(void *channel, struct spinlock *lock)
{
    struct process *self = current_process();
    // A waker needs process_lock, so it cannot come between giving up `lock` and blocking.
    bool trade_locks = lock != &process_lock;
    if (trade_locks) {
        spin_lock(&process_lock);
        spin_unlock(lock);
    }
    self->wait_channel = channel;
    self->state = BLOCKED;
    reschedule();
    self->resumed_at = ++resumptions;
    if (trade_locks) {
        spin_unlock(&process_lock);
        spin_lock(lock);
    }
}

void wake_locked(void *channel)
{
    for (int i = 0; i < MAX_PROCESSES; i++) {
        if (processes[i].wait_channel == channel) {
            processes[i].wait_channel = NULL;
            make_ready(&processes[i]);
        }
    }
}

void wake(void *channel)
{
    spin_lock(&process_lock);
    wake_locked(channel);
    spin_unlock(&process_lock);
}
