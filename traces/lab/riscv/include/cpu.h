// What the shared C needs of a RISC-V hart.
#pragma once

#include "riscv.h"

typedef u64 register_word, page_entry;

#define STACK_ALIGNMENT 16

// Sv39 has three levels. The directory is level 2, and the tables of pages are level 0.
#define INDEX_AT(level, address) ((u64)(address) >> (12 + 9 * (level)) & (TABLE_ENTRIES - 1))
#define DIRECTORY_INDEX(address) INDEX_AT(2, address)
#define FRAME_OF(entry) ((void *)(((entry) >> PTE_FRAME_SHIFT) * PAGE_SIZE))
#define POINTING_AT(frame) ((u64)(frame) / PAGE_SIZE << PTE_FRAME_SHIFT)
// A program may read and run whatever it has.
#define ENTRY_FOR(frame) (POINTING_AT(frame) | PTE_READABLE | PTE_EXECUTABLE)
#define SATP_FOR(directory) (8ul << 60 | (u64)(directory) / PAGE_SIZE)

// The kernel stays on its own table, and the trampoline empties the TLB on every way in and out.
#define load_directory(directory) ((void)0)
// Frees a table of level 1, after handing each table under it to the function.
void destroy_branch(page_entry *branch, void (*destroy_table)(page_entry *table));
void directory_free(page_entry *directory);

// The kernel's table has none of the program's pages, so it finds their frames by walking the program's.
bool can_reach(const void *start, u32 length);
void *copy_across(void *to, const void *from, size_t count);
size_t strlen_across(const char *text);
// Cuts off a name that is too long for any file, but leaves it too long.
char *fetch_name(char to[NAME_SIZE + 1], const char *name);

#define PEEK(place) (*(typeof(place) *)copy_across(&(u64){0}, &(place), sizeof(place)))
#define POKE(place, value) copy_across(&(place), &(typeof(place)){value}, sizeof(place))
#define FETCH_NAME(name) fetch_name((char[NAME_SIZE + 1]){0}, name)
#define FETCH_VECTOR(vector, length) copy_across((char *[MAX_ARGUMENTS + 1]){0}, vector, (length) * sizeof *(vector))

// What a trap means to the shared C.
enum vector {
    SYSCALL_VECTOR,
    VECTOR_PAGE_FAULT,
    VECTOR_TIMER,
    VECTOR_SERIAL,
    VECTOR_WAKE,
    VECTOR_SPURIOUS,
    VECTOR_OTHER,
};

struct trap_frame {
    u64 ra, sp, gp, tp, t0, t1, t2, s0, s1, a0, a1, a2, a3, a4, a5, a6, a7;
    u64 s2, s3, s4, s5, s6, s7, s8, s9, s10, s11, t3, t4, t5, t6;
    u64 pc, status, cause, value; // sepc, sstatus, scause and stval
    u32 vector, error;
};

_Static_assert(sizeof(struct trap_frame) == TRAP_FRAME_SIZE);

#define PC pc
#define SP sp
#define FP s0
#define CALL_NUMBER a7
#define RESULT a0
#define CALL_ARGUMENTS(frame) {(frame)->a0, (frame)->a1, (frame)->a2}
#define FROM_USER(frame) (!((frame)->status & STATUS_WAS_SUPERVISOR))
#define fault_address(frame) ((frame)->value)

void print_user_trap(struct trap_frame *frame, u32 cpu_id);
void print_kernel_trap(struct trap_frame *frame, u32 cpu_id);

// What switch_stacks pops when a process runs for the first time.
struct first_switch {
    void (*first_call)(void); // s1
    u64 s2_to_s11[10], padding, s0;
    void (*resume_at)(void);
};

#define FIRST_SWITCH(function) ((struct first_switch){.first_call = function, .resume_at = process_start})

// Where a function with this frame pointer saved its caller's, and then its return address.
#define SAVED_AT(frame_pointer) ((void *)((u64)(frame_pointer) - 2 * sizeof(u64)))

struct elf_segment {
    u32 type, flags;
    u64 file_offset, address, load_address, file_size, memory_size, alignment;
};

// All that the trampoline can see of the kernel while it is on a program's table. Each hart has one.
struct doorstep {
    u64 spare, kernel_satp, user_satp, hart_id;
    struct trap_frame *frame;
    void (*handler)(struct trap_frame *frame);
};

extern struct doorstep doorsteps[];
extern char trampoline[];

void process_start(void);
void hart_init(void);
void traps_init(void);
void interrupt_cpu(u32 cpu_id);
// These acknowledge the interrupt and say what it was for, so nothing is left to do at its end.
enum vector take_software_interrupt(void);
enum vector take_device_interrupt(void);
#define end_of_interrupt() ((void)0)

void virtio_init(void);
// One sector, at a kernel address. The caller keeps other harts out.
void virtio_transfer(u32 sector, const void *bytes, bool writing);
