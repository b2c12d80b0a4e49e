// CPUs, locks, traps and processes.
//
// The kernel runs with interrupts off. A CPU takes one only in user mode or while it idles,
// so a lock has only other CPUs to keep out.
#pragma once

#include "calls.h"
#include "memory.h"

#define MAX_CPUS 8
#define MAX_PROCESSES 32
#define MAX_DESCRIPTORS 12
#define KERNEL_STACK_SIZE PAGE_SIZE

enum vector {
    VECTOR_PAGE_FAULT = 14,
    VECTOR_TIMER = 0x30,
    VECTOR_SERIAL,
    VECTOR_WAKE,
    VECTOR_SPURIOUS = 0xff,
};

// In a page fault's error code: the page was present, and the access was not allowed.
#define FAULT_PROTECTION 0x1
#define FAULT_WRITE 0x2

struct trap_frame {
    u32 eax, ebx, ecx, edx, esi, edi, ebp, ds, es; // pushed by trap_entry
    u32 vector, error;                             // by the vector's stub
    u32 eip, cs, eflags;                           // by the CPU
    u32 esp, ss;                                   // by the CPU, from user mode only
};

#define FROM_USER(frame) (((frame)->cs & RING_USER) == RING_USER)

struct task_state {
    u32 link, esp0, ss0;
    u32 unused[22];
    u16 debug_trap, io_map;
};

struct cpu {
    u32 id;
    struct process *current; // NULL while idle
    void *idle_stack_pointer;
    bool halted; // idle, and not yet told of new work
    volatile bool online;
    struct task_state tss;
#ifdef CHECK_LOCKS
    u32 locks_held; // with the one that it is waiting for
#endif
};

struct spinlock {
    u32 taken;
    struct cpu *holder;
    const char *name;
};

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

struct signals {
    u32 handler, way_out; // user addresses: the handler returns to the second
    bool handling;
    struct trap_frame interrupted;
};

enum process_state { VACANT, CREATED, READY, ACTIVE, BLOCKED, EXITED };

struct process {
    int pid;
    enum process_state state;
    char name[NAME_SIZE];
    struct process *parent;
    u32 size; // the program owns the addresses from 0 up to here
    u32 heap_start;
    page_entry *directory;
    char *kernel_stack;       // its lowest address
    void *stack_pointer;      // while it is not running
    struct trap_frame *frame; // its user registers, at the top of the kernel stack
    void *wait_channel;       // while BLOCKED
    int priority;
    u32 resumed_at;
    bool is_thread; // collected by join, not by wait
    int exit_status;
    u32 pending_signals; // a bit for each number, guarded by process_lock
    struct signals signals;
    struct file *files[MAX_DESCRIPTORS];
};

extern struct cpu cpus[MAX_CPUS]; // indexed by APIC id
extern struct process processes[MAX_PROCESSES];
extern struct spinlock process_lock; // guards every state, parent, priority and wait channel

void descriptor_tables_init(void);
void descriptor_tables_load(u32 id);
struct cpu *this_cpu(void);
struct process *current_process(void);

void spin_lock(struct spinlock *lock);
void spin_unlock(struct spinlock *lock);
void ticket_lock(struct ticketlock *lock);
void ticket_unlock(struct ticketlock *lock);
void sleep_lock(struct sleeplock *lock);
void sleep_unlock(struct sleeplock *lock);

// Points this CPU at the process's pages and kernel stack.
void activate(struct process *process);

// The caller of these holds process_lock.
struct process *find_process(int pid);
struct process *pick_next(void); // NULL when none is ready
void process_destroy(struct process *process);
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
// A process with a kernel stack and no memory, or NULL.
struct process *process_create(struct process *parent);
// Gives a new child what it inherits besides memory and registers, and lets it run. Returns its pid.
int process_launch(struct process *child);
_Noreturn void process_exit(int status);
// Sends the current process into its handler, if a signal is due.
void deliver_signal(struct trap_frame *frame);
// Replaces the process's program. On failure the old one is untouched.
bool load_program(struct process *process, const char *name, char *const argv[]);

// True if the page is now there and the access can be tried again.
bool serve_page_fault(struct trap_frame *frame, u32 address);

void dispatch_syscall(struct trap_frame *frame);
// Whether the current process owns all of that memory.
bool owns_range(const void *start, u32 length);
bool owns_string(const char *text);

typedef int syscall_handler(const int args[3]);
syscall_handler sys_exit, sys_fork, sys_exec, sys_wait, sys_sbrk, sys_sleep;
syscall_handler sys_open, sys_close, sys_read, sys_write, sys_pipe, sys_dup2;
syscall_handler sys_getpid, sys_inspect, sys_set_priority, sys_clone, sys_join, sys_tally;
syscall_handler sys_on_signal, sys_send_signal, sys_signal_return;
syscall_handler sys_create, sys_truncate, sys_exchange, sys_checksum, sys_free_blocks;
extern syscall_handler *const syscall_table[ADDED_CALL_LIMIT];
