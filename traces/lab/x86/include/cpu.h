// What the shared C needs of an i386.
#pragma once

#include "layout.h"
#include "x86.h"

typedef u32 register_word, page_entry;

#define STACK_ALIGNMENT sizeof(register_word)

#define PHYSICAL(pointer) RAM_OFFSET(pointer)
#define VIRTUAL(address) ((void *)((address) + KERNEL_BASE))
#define FRAME_OF(entry) VIRTUAL(PAGE_FLOOR(entry))
#define ENTRY_FOR(frame) PHYSICAL(frame)
#define DIRECTORY_INDEX(address) ((address) / LARGE_PAGE_SIZE)
#define TABLE_INDEX(address) ((address) / PAGE_SIZE % TABLE_ENTRIES)

// Also empties the TLB.
#define load_directory(directory) write_cr3(PHYSICAL(directory))
// A directory points straight at the tables of pages.
#define destroy_branch(table, destroy_table) destroy_table(table)
#define directory_free(directory) frame_free(directory)

// The kernel runs in the program's address space, so it uses the program's pointers as they are, and a hole faults.
#define can_reach(start, length) true
#define copy_across memcpy
#define strlen_across strlen
#define PEEK(place) (place)
#define POKE(place, value) ((place) = (value))
#define FETCH_NAME(name) (name)
#define FETCH_VECTOR(vector, length) (vector)

enum vector {
    VECTOR_PAGE_FAULT = 14,
    VECTOR_TIMER = 0x30,
    VECTOR_SERIAL,
    VECTOR_WAKE,
    VECTOR_SPURIOUS = 0xff,
};

struct trap_frame {
    u32 eax, ebx, ecx, edx, esi, edi, ebp, ds, es; // pushed by trap_entry
    u32 vector, error;                             // by the vector's stub
    u32 eip, cs, eflags;                           // by the CPU
    u32 esp, ss;                                   // by the CPU, from user mode only
};

#define PC eip
#define SP esp
#define FP ebp
#define CALL_NUMBER eax
#define RESULT eax
#define CALL_ARGUMENTS(frame) {(frame)->ebx, (frame)->ecx, (frame)->edx}
#define FROM_USER(frame) (((frame)->cs & RING_USER) == RING_USER)
#define fault_address(frame) read_cr2()

#define print_user_trap(frame, cpu_id)                                                                           \
    print("trap %d err %d on cpu %d eip 0x%x addr 0x%x--kill proc\n", (frame)->vector, (frame)->error, cpu_id, \
          (frame)->eip, read_cr2())
#define print_kernel_trap(frame, cpu_id) \
    print("unexpected trap %d from cpu %d eip %x (cr2=0x%x)\n", (frame)->vector, cpu_id, (frame)->eip, read_cr2())

// What switch_stacks pops when a process runs for the first time.
struct first_switch {
    u32 ebx, esi, edi, ebp;
    void (*resume_at)(void);
    void (*then_return_to)(void);
};

#define FIRST_SWITCH(function) ((struct first_switch){.resume_at = function, .then_return_to = trap_return})

// Where a function with this frame pointer saved its caller's, and then its return address.
#define SAVED_AT(frame_pointer) (frame_pointer)

struct elf_segment {
    u32 type, file_offset, address, load_address, file_size, memory_size, flags, alignment;
};

struct task_state {
    u32 link, esp0, ss0;
    u32 unused[22];
    u16 debug_trap, io_map;
};

void trap_return(void);
void descriptor_tables_init(void);
void descriptor_tables_load(u32 id);
void apic_init(void);
u32 apic_id(void);
void apic_end_of_interrupt(void);
void apic_interrupt_cpu(u32 cpu_id, enum vector vector);
void apic_start_cpu(u32 cpu_id, u32 address);

#define end_of_interrupt apic_end_of_interrupt
#define interrupt_cpu(cpu_id) apic_interrupt_cpu(cpu_id, VECTOR_WAKE)
