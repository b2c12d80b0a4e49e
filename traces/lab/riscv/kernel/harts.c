// From machine mode to supervisor mode, on every hart; and the interrupts that come by way of machine mode.
#include "kernel.h"

#define EVERYTHING 0xffff
#define PMP_OPEN 0x1f // a region of a power of two, to read, write and run
#define MSTATUS_WAS_SUPERVISOR 0x800
#define SOFTWARE_INTERRUPT(id) ((volatile u32 *)CLINT_SOFTWARE + (id))

// machine_trap knows these by their offsets.
struct relay {
    u64 spare[2];
    volatile u32 *software_interrupt;
    volatile u64 *comparator;
    u64 deadline;
    u32 tick_due;
};

extern void (*boot_function)(void);
extern char *boot_stack_top;
void machine_trap(void);

struct cpu cpus[MAX_CPUS];
char idle_stacks[MAX_CPUS][BOOT_STACK_SIZE] __attribute__((aligned(16)));
static struct relay relays[MAX_CPUS];
static volatile bool arrived[MAX_CPUS], released;

struct cpu *this_cpu(void)
{
    return &cpus[hart_id()];
}

struct process *current_process(void)
{
    return this_cpu()->current;
}

void hart_init(void)
{
    this_cpu()->id = hart_id();
    traps_init();
    csr_write(satp, SATP_FOR(kernel_directory));
    asm volatile("sfence.vma" : : : "memory");
}

void interrupt_cpu(u32 cpu_id)
{
    fence();
    *SOFTWARE_INTERRUPT(cpu_id) = 1;
}

enum vector take_software_interrupt(void)
{
    csr_clear(sip, SUPERVISOR_SOFTWARE);
    return __atomic_exchange_n(&relays[hart_id()].tick_due, 0, __ATOMIC_RELAXED) ? VECTOR_TIMER : VECTOR_WAKE;
}

static _Noreturn void secondary_main(void)
{
    arrived[hart_id()] = true;
    fence();
    while (!released) {
        asm volatile("wfi");
        take_software_interrupt();
    }
    fence();
    hart_init();
    this_cpu()->online = true;
    idle();
}

// Nothing says how many harts there are. One that arrives later than this does not wait.
void start_other_cpus(void)
{
    fence();
    released = true;
    fence();
    for (u32 id = 0; id < MAX_CPUS; id++) {
        if (!arrived[id])
            continue;
        interrupt_cpu(id);
        while (!cpus[id].online)
            spin_hint();
    }
}

static void start_relay(u32 id)
{
    struct relay *relay = &relays[id];
    relay->software_interrupt = SOFTWARE_INTERRUPT(id);
    relay->comparator = (volatile u64 *)CLINT_DEADLINES + id;
    relay->deadline = *(volatile u64 *)CLINT_TIME + COUNTS_PER_TICK;
    *relay->comparator = relay->deadline;
    csr_write(mscratch, relay);
    csr_write(mtvec, machine_trap);
}

_Noreturn void machine_main(void)
{
    u32 id = hart_id();
    csr_write(pmpaddr0, -1);
    csr_write(pmpcfg0, PMP_OPEN);
    csr_write(medeleg, EVERYTHING);
    csr_write(mideleg, EVERYTHING);
    csr_write(mstatus, MSTATUS_WAS_SUPERVISOR);
    start_relay(id);
    csr_write(mie, MACHINE_TIMER | MACHINE_SOFTWARE | SUPERVISOR_SOFTWARE | SUPERVISOR_EXTERNAL);

    csr_write(mepc, id == 0 ? boot_function : secondary_main);
    char *stack_top = id == 0 ? boot_stack_top : idle_stacks[id] + BOOT_STACK_SIZE;
    asm volatile("mv sp, %0; li s0, 0; li ra, 0; mret" : : "r"(stack_top));
    __builtin_unreachable();
}
