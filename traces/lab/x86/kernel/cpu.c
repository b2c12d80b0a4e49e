// The segment and interrupt tables, which all CPUs share.
#include "kernel.h"

#define ACCESS_CODE 0x9b
#define ACCESS_DATA 0x93
#define ACCESS_TSS 0x89
#define ACCESS_INTERRUPT_GATE 0x8e
#define ACCESS_USER (RING_USER << 5)
#define FLAT_32_BIT 0xcf // the limit counts pages, and its top four bits are set

struct segment {
    u16 limit, base_low;
    u8 base_middle, access, flags, base_high;
};

struct gate {
    u16 offset_low, selector;
    u8 reserved, access;
    u16 offset_high;
};

struct __attribute__((packed)) table_pointer {
    u16 limit;
    void *base;
};

#define SLOT(selector) ((selector) / sizeof(struct segment))

extern char trap_stubs[VECTOR_COUNT][TRAP_STUB_SIZE];

struct cpu cpus[MAX_CPUS];
static struct segment segments[SLOT(FIRST_TSS) + MAX_CPUS];
static struct gate gates[VECTOR_COUNT];

static struct segment flat_segment(u8 access)
{
    return (struct segment){.limit = 0xffff, .access = access, .flags = FLAT_32_BIT};
}

void descriptor_tables_init(void)
{
    segments[SLOT(KERNEL_CODE)] = flat_segment(ACCESS_CODE);
    segments[SLOT(KERNEL_DATA)] = flat_segment(ACCESS_DATA);
    segments[SLOT(USER_CODE)] = flat_segment(ACCESS_CODE | ACCESS_USER);
    segments[SLOT(USER_DATA)] = flat_segment(ACCESS_DATA | ACCESS_USER);

    for (int vector = 0; vector < VECTOR_COUNT; vector++) {
        u32 stub = (u32)trap_stubs[vector];
        gates[vector] = (struct gate){stub, KERNEL_CODE, 0, ACCESS_INTERRUPT_GATE, stub >> 16};
    }
    gates[SYSCALL_VECTOR].access |= ACCESS_USER;
}

void descriptor_tables_load(u32 id)
{
    struct cpu *cpu = &cpus[id];
    cpu->id = id;
    cpu->tss.ss0 = KERNEL_DATA;
    cpu->tss.io_map = sizeof cpu->tss; // past the limit: no port is open to programs

    u32 base = (u32)&cpu->tss;
    u16 selector = FIRST_TSS + id * sizeof(struct segment);
    segments[SLOT(selector)] = (struct segment){sizeof cpu->tss - 1, base, base >> 16, ACCESS_TSS, 0, base >> 24};

    struct table_pointer segment_table = {sizeof segments - 1, segments};
    struct table_pointer gate_table = {sizeof gates - 1, gates};
    asm volatile("lgdt %0; lidt %1" : : "m"(segment_table), "m"(gate_table) : "memory");
    asm volatile("ljmp %0, $1f; 1:" : : "i"(KERNEL_CODE));
    asm volatile("mov %0, %%ss; mov %0, %%ds; mov %0, %%es" : : "r"(KERNEL_DATA));
    asm volatile("mov %0, %%fs; mov %0, %%gs" : : "r"(0));
    asm volatile("ltr %0" : : "r"(selector));
}

// Each CPU has its own TSS, so the task register says which one this is.
struct cpu *this_cpu(void)
{
    return &cpus[SLOT(read_task_register() - FIRST_TSS)];
}

struct process *current_process(void)
{
    return this_cpu()->current;
}
