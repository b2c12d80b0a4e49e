// What lies between the assembly and trap(): the way in, the meaning of scause, and the way out.
#include "kernel.h"

#define INTERRUPT (1ul << 63)
#define CAUSE_SOFTWARE (INTERRUPT | 1)
#define CAUSE_EXTERNAL (INTERRUPT | 9)
#define CAUSE_USER_CALL 8
#define CAUSE_FETCH_PAGE_FAULT 12
#define CAUSE_LOAD_PAGE_FAULT 13
#define CAUSE_STORE_PAGE_FAULT 15
#define ECALL_LENGTH 4

extern char trampoline_return[];
void kernel_trap_entry(void);

// A page to themselves, because every address space maps it.
struct doorstep doorsteps[PAGE_SIZE / sizeof(struct doorstep) + 1] __attribute__((aligned(PAGE_SIZE)));

// scause does not say whether the page was there, so the table has to.
static u32 page_fault_error(struct trap_frame *frame)
{
    bool writing = frame->cause == CAUSE_STORE_PAGE_FAULT;
    u64 right = writing ? PTE_WRITABLE : frame->cause == CAUSE_LOAD_PAGE_FAULT ? PTE_READABLE : PTE_EXECUTABLE;
    page_entry *entry = find_entry(current_process()->directory, frame->value);
    bool forbidden = entry && (*entry & PTE_PRESENT) && !((*entry & PTE_USER) && (*entry & right));
    return (forbidden ? FAULT_PROTECTION : 0) | (writing ? FAULT_WRITE : 0);
}

static enum vector classify(struct trap_frame *frame)
{
    switch (frame->cause) {
    case CAUSE_SOFTWARE:
        return take_software_interrupt();
    case CAUSE_EXTERNAL:
        return take_device_interrupt();
    case CAUSE_USER_CALL:
        frame->pc += ECALL_LENGTH;
        return SYSCALL_VECTOR;
    case CAUSE_FETCH_PAGE_FAULT:
    case CAUSE_LOAD_PAGE_FAULT:
    case CAUSE_STORE_PAGE_FAULT:
        // No change to a program's table can serve a fault on the kernel's.
        if (!FROM_USER(frame) || frame->value >= KERNEL_BASE)
            return VECTOR_OTHER;
        frame->error = page_fault_error(frame);
        return VECTOR_PAGE_FAULT;
    default:
        return VECTOR_OTHER;
    }
}

static void complete_frame(struct trap_frame *frame)
{
    frame->pc = csr_read(sepc);
    frame->status = csr_read(sstatus);
    frame->cause = csr_read(scause);
    frame->value = csr_read(stval);
    frame->vector = classify(frame);
}

void kernel_trap(struct trap_frame *frame)
{
    complete_frame(frame);
    trap(frame);
    csr_write(sepc, frame->pc);
    csr_write(sstatus, frame->status);
}

_Noreturn void return_to_user(void)
{
    csr_write(sepc, current_process()->frame->pc);
    csr_clear(sstatus, STATUS_WAS_SUPERVISOR);
    csr_write(stvec, TRAMPOLINE);
    ((void (*)(void))(TRAMPOLINE + (trampoline_return - trampoline)))();
    __builtin_unreachable();
}

static _Noreturn void user_trap(struct trap_frame *frame)
{
    csr_write(stvec, kernel_trap_entry);
    complete_frame(frame);
    trap(frame);
    return_to_user();
}

void traps_init(void)
{
    u32 id = hart_id();
    doorsteps[id] = (struct doorstep){.kernel_satp = SATP_FOR(kernel_directory), .hart_id = id, .handler = user_trap};
    csr_write(sscratch, (struct doorstep *)DOORSTEPS + id);
    csr_write(stvec, kernel_trap_entry);
}

void activate(struct process *process)
{
    struct doorstep *doorstep = &doorsteps[hart_id()];
    doorstep->frame = process->frame;
    doorstep->user_satp = SATP_FOR(process->directory);
    asm volatile("fence.i" : : : "memory"); // the program's code was written as data
}

// print has no conversion for 64 bits.
static void print_wide(const char *before, u64 value)
{
    char digits[17] = {0}, *first = &digits[16];
    do
        *--first = "0123456789abcdef"[value % 16];
    while ((value /= 16) > 0);
    print("%s0x%s", before, first);
}

static void print_trap(struct trap_frame *frame, u32 cpu_id)
{
    print("scause %d on cpu %d", (int)frame->cause, cpu_id);
    print_wide(" sepc ", frame->pc);
    print_wide(" stval ", frame->value);
}

void print_user_trap(struct trap_frame *frame, u32 cpu_id)
{
    print_trap(frame, cpu_id);
    print("--kill proc\n");
}

void print_kernel_trap(struct trap_frame *frame, u32 cpu_id)
{
    print("unexpected ");
    print_trap(frame, cpu_id);
    print("\n");
}
