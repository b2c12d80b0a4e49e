// A new address space holds the program from address 0, a guard page and one page of stack. The heap follows.
#include "kernel.h"

#define SEGMENT_LOAD 1

struct elf_header {
    char identity[16];
    u16 type, machine;
    u32 version;
    register_word entry, segment_table, section_table;
    u32 flags;
    u16 header_size, segment_size, segment_count;
};

// What the entry point finds at its stack pointer.
struct entry_stack {
    register_word return_address, argc, argv;
    register_word pointers[MAX_ARGUMENTS + 1];
};

// The new space is not loaded yet, so the kernel reaches its pages through their frames.
static char *reach(page_entry *directory, u32 address)
{
    return (char *)FRAME_OF(*find_entry(directory, address)) + address % PAGE_SIZE;
}

static bool load_segment(page_entry *directory, const struct catalog_entry *file, const struct elf_segment *segment)
{
    for (u32 done = 0; done < segment->file_size;) {
        u32 address = segment->address + done;
        u32 length = MIN(segment->file_size - done, PAGE_SIZE - address % PAGE_SIZE);
        if (fs_read(file, segment->file_offset + done, reach(directory, address), length) != length)
            return false;
        done += length;
    }
    return true;
}

// Returns the end of the last segment, or 0 on failure.
static u32 load_segments(page_entry *directory, const struct catalog_entry *file, const struct elf_header *header)
{
    u32 size = 0;
    for (u32 i = 0; i < header->segment_count; i++) {
        struct elf_segment segment;
        if (fs_read(file, header->segment_table + i * sizeof segment, &segment, sizeof segment) != sizeof segment)
            return 0;
        if (segment.type != SEGMENT_LOAD || segment.memory_size == 0)
            continue;

        u32 end = segment.address + segment.memory_size;
        bool sound = size <= segment.address && segment.address < end && end < RAM_SIZE &&
                     segment.file_size <= segment.memory_size;
        if (!sound || !space_grow(directory, size, end) || !load_segment(directory, file, &segment))
            return 0;
        size = end;
    }
    return size;
}

// Returns the stack pointer, or 0 if the strings would take more than half of the page.
static u32 push_arguments(page_entry *directory, u32 stack_top, char *const argv[])
{
    struct entry_stack start = {0};
    u32 top = stack_top;
    for (; argv[start.argc]; start.argc++) {
        u32 length = strlen_across(argv[start.argc]) + 1;
        if (stack_top - top + length > PAGE_SIZE / 2)
            return 0;
        top -= length;
        copy_across(reach(directory, top), argv[start.argc], length);
        start.pointers[start.argc] = top;
    }
    top = (top - sizeof start) & -STACK_ALIGNMENT;
    start.argv = top + offsetof(struct entry_stack, pointers);
    memcpy(reach(directory, top), &start, sizeof start);
    return top;
}

bool load_program(struct process *process, const char *name, char *const argv[])
{
    struct elf_header header;
    const struct catalog_entry *file = fs_find(name);
    if (!file || fs_read(file, 0, &header, sizeof header) != sizeof header || !starts_with(header.identity, "\177ELF"))
        return false;
    page_entry *directory = space_create();
    if (!directory)
        return false;

    u32 program_end = load_segments(directory, file, &header);
    u32 guard = PAGE_CEILING(program_end);
    u32 size = guard + 2 * PAGE_SIZE;
    u32 stack = program_end && space_grow(directory, guard, size) ? push_arguments(directory, size, argv) : 0;
    if (!stack) {
        space_destroy(directory);
        return false;
    }
    *find_entry(directory, guard) &= ~PTE_USER;

    page_entry *old_directory = process->directory;
    memcpy(process->name, file->name, NAME_SIZE);
    process->directory = directory;
    process->size = size;
    *process->frame = (struct trap_frame){
#ifdef __i386__
        .eip = header.entry,
        .esp = stack,
        .eflags = EFLAGS_INTERRUPTS,
        .cs = USER_CODE,
        .ss = USER_DATA,
        .ds = USER_DATA,
        .es = USER_DATA,
#else
        .pc = header.entry,
        .sp = stack,
#endif
    };
    if (old_directory) {
        activate(process);
        space_destroy(old_directory);
    }
    return true;
}

int sys_exec(const int args[3])
{
    const char *name = (const char *)args[0];
    char *const *argv = (char *const *)args[1];
    if (!owns_string(name))
        return -1;
    for (int i = 0; i <= MAX_ARGUMENTS && owns_range(&argv[i], sizeof *argv); i++) {
        if (!PEEK(argv[i]))
            return load_program(current_process(), FETCH_NAME(name), FETCH_VECTOR(argv, i + 1)) ? 0 : -1;
        if (!owns_string(PEEK(argv[i])))
            break;
    }
    return -1;
}
