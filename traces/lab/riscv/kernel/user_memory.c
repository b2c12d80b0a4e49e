// The kernel's way to a program's memory: through the frames that the program's table names.
// No access of the kernel's faults there, so it asks the fault handler itself for what the CPU would have.
#include "kernel.h"

static bool serve_for_kernel(u32 address, u32 error)
{
    struct trap_frame frame; // a handler reads only these
    frame.status = STATUS_WAS_SUPERVISOR;
    frame.error = error;
    return serve_page_fault(&frame, address);
}

// The entry of the current process's page, or NULL if there is a hole that the handler leaves.
static page_entry *present_entry(u32 address)
{
    page_entry *entry = find_entry(current_process()->directory, address);
    if (entry && (*entry & PTE_PRESENT))
        return entry;
    if (!serve_for_kernel(address, 0))
        return NULL;
    entry = find_entry(current_process()->directory, address);
    return entry && (*entry & PTE_PRESENT) ? entry : NULL;
}

bool can_reach(const void *start, u32 length)
{
    for (u64 at = (u64)start; at < (u64)start + length; at = PAGE_FLOOR(at) + PAGE_SIZE) {
        page_entry *entry = present_entry(at);
        if (!entry || !(*entry & PTE_USER))
            return false;
    }
    return true;
}

// Good to the end of the page.
static char *kernel_address(const char *pointer, bool writing)
{
    u64 address = (u64)pointer;
    if (address >= KERNEL_BASE)
        return (char *)pointer;
    page_entry *entry = present_entry(address);
    if (!entry)
        panic("kernel_address: page not present");
    if (writing && !(*entry & PTE_WRITABLE) && !serve_for_kernel(address, FAULT_PROTECTION | FAULT_WRITE))
        panic("kernel_address: page not writable");
    return (char *)FRAME_OF(*entry) + address % PAGE_SIZE;
}

void *copy_across(void *to, const void *from, size_t count)
{
    for (size_t done = 0, length; done < count; done += length) {
        char *target = kernel_address((char *)to + done, true);
        const char *source = kernel_address((const char *)from + done, false);
        length = MIN(count - done, MIN(PAGE_SIZE - (u64)target % PAGE_SIZE, PAGE_SIZE - (u64)source % PAGE_SIZE));
        memcpy(target, source, length);
    }
    return to;
}

size_t strlen_across(const char *text)
{
    size_t length = 0;
    while (*kernel_address(text + length, false))
        length++;
    return length;
}

char *fetch_name(char to[NAME_SIZE + 1], const char *name)
{
    size_t length = strlen_across(name);
    return copy_across(to, name, MIN(length, NAME_SIZE));
}
