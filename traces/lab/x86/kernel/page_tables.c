// Page tables. The kernel's part of every address space is the same few large pages.
#include "kernel.h"

page_entry kernel_directory[TABLE_ENTRIES] __attribute__((aligned(PAGE_SIZE)));

void memory_init(void)
{
    u32 flags = PTE_PRESENT | PTE_WRITABLE | PTE_LARGE;
    for (u32 address = 0; address < RAM_SIZE; address += LARGE_PAGE_SIZE)
        kernel_directory[DIRECTORY_INDEX(KERNEL_BASE + address)] = address | flags;
    kernel_directory[DIRECTORY_INDEX(DEVICE_WINDOW)] = DEVICE_WINDOW | flags | PTE_UNCACHED;
    write_cr3(PHYSICAL(kernel_directory));
}

page_entry *find_entry(page_entry *directory, u32 address)
{
    page_entry table_entry = directory[DIRECTORY_INDEX(address)];
    if (!(table_entry & PTE_PRESENT))
        return NULL;
    page_entry *table = FRAME_OF(table_entry);
    return &table[TABLE_INDEX(address)];
}

bool map_page(page_entry *directory, u32 page, void *frame, u32 permissions)
{
    if (!find_entry(directory, page)) {
        page_entry *table = frame_alloc();
        if (!table)
            return false;
        memset(table, 0, PAGE_SIZE);
        directory[DIRECTORY_INDEX(page)] = PHYSICAL(table) | PTE_PRESENT | PTE_WRITABLE | PTE_USER;
    }

    page_entry *entry = find_entry(directory, page);
    if (*entry & PTE_PRESENT)
        panic("map_page: page is already mapped");
    *entry = PHYSICAL(frame) | permissions | PTE_PRESENT;
    return true;
}

page_entry *space_create(void)
{
    page_entry *directory = frame_alloc();
    if (!directory)
        return NULL;
    memset(directory, 0, PAGE_SIZE);
    for (u32 i = DIRECTORY_INDEX(KERNEL_BASE); i < TABLE_ENTRIES; i++)
        if (kernel_directory[i] & PTE_PRESENT)
            directory[i] = kernel_directory[i];
    return directory;
}
