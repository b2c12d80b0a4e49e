// CPUs, locks, traps and processes.
//
// The kernel runs with interrupts off. A CPU takes one only in user mode or while it idles,
// so a lock has only other CPUs to keep out.
#pragma once

#include "memory.h"

#ifdef STAGE_FULL
#include "signals.h"
#endif

#define MAX_PROCESSES 32
#define MAX_DESCRIPTORS 12
#define KERNEL_STACK_SIZE PAGE_SIZE

// In a page fault's error code: the page was present and the access was not allowed; the access was a write.
#define FAULT_PROTECTION 0x1
#define FAULT_WRITE 0x2

struct cpu {
    u32 id;
    struct process *current; // NULL while idle
    void *idle_stack_pointer;
    bool halted; // idle, and not yet told of new work
    volatile bool online;
#ifdef __i386__
    struct task_state tss;
#endif
#ifdef CHECK_LOCKS
    u32 locks_held; // with the one that it is waiting for
#endif
};

struct spinlock {
    u32 taken;
    struct cpu *holder;
    const char *name;
};

enum process_state { VACANT, CREATED, READY, ACTIVE, BLOCKED, EXITED };

struct process {
    int pid;
    enum process_state state;
    char name[NAME_SIZE];
    struct process *parent;
    u32 size; // the program owns the addresses from 0 up to here
#ifdef STAGE_FULL
    u32 heap_start;
#endif
    page_entry *directory;
    char *kernel_stack;       // its lowest address
    void *stack_pointer;      // while it is not running
    struct trap_frame *frame; // its user registers, at the top of the kernel stack
    void *wait_channel;       // while BLOCKED
#ifdef STAGE_FULL
    int priority;
    u32 resumed_at;
    bool is_thread; // collected by join, not by wait
    int exit_status;
    u32 pending_signals; // a bit for each number, guarded by process_lock
    struct signals signals;
#else
    struct process *next_ready;
#endif
    struct file *files[MAX_DESCRIPTORS];
};

extern struct cpu cpus[MAX_CPUS]; // indexed by APIC id or hart id
extern struct process processes[MAX_PROCESSES];
extern struct spinlock process_lock; // guards the ready queue and every state, parent, priority and wait channel

struct cpu *this_cpu(void);
struct process *current_process(void);

void spin_lock(struct spinlock *lock);
void spin_unlock(struct spinlock *lock);

// Points this CPU at the process's pages and kernel stack.
void activate(struct process *process);

// The caller of these three holds process_lock.
void make_ready(struct process *process);
void reschedule(void);
void wake_locked(void *channel);

// Gives up `lock` until the channel is woken. Callers test their condition again afterwards.
void block_on(void *channel, struct spinlock *lock);
void wake(void *channel);
void preempt(void);
void prepare_kernel_stack(struct process *process);
_Noreturn void idle(void);

void start_init(void);
#ifdef STAGE_FULL
_Noreturn void process_exit(int status);
#define process_kill() process_exit(STATUS_KILLED)
#else
_Noreturn void process_exit(void);
#define process_kill() process_exit()
#endif
// Replaces the process's program. On failure the old one is untouched.
bool load_program(struct process *process, const char *name, char *const argv[]);

// True if the page is now there and the access can be tried again.
bool serve_page_fault(struct trap_frame *frame, u32 address);

void trap(struct trap_frame *frame);
void dispatch_syscall(struct trap_frame *frame);
// Whether the current process owns all of that memory. If so, the kernel may use it, by these alone:
//   copy_across, strlen_across   memcpy and strlen, where an address may be the program's
//   PEEK(place), POKE(place, v)  one value
//   FETCH_NAME, FETCH_VECTOR     a file's name or an array of arguments, readable until the block ends
bool owns_range(const void *start, u32 length);
bool owns_string(const char *text);

typedef int syscall_handler(const int args[3]);
syscall_handler sys_exit, sys_fork, sys_exec, sys_wait, sys_sbrk, sys_sleep;
syscall_handler sys_open, sys_close, sys_read, sys_write, sys_pipe, sys_dup2;
