// Page tables. The kernel has its own, which maps RAM and the devices one to one in large pages.
#include "kernel.h"

#define LARGE_PAGE_SIZE 0x200000
#define DATA (PTE_PRESENT | PTE_READABLE | PTE_WRITABLE)

page_entry kernel_directory[TABLE_ENTRIES] __attribute__((aligned(PAGE_SIZE)));

// The kernel's tables are made before there are frames: for the devices, for RAM, and two for the trampoline.
static void *boot_table(void)
{
    static page_entry tables[4][TABLE_ENTRIES] __attribute__((aligned(PAGE_SIZE)));
    static u32 used;
    return tables[used++];
}

// The address's entry in its table of that level. Absent tables come from `allocate`, if there is one.
static page_entry *descend(page_entry *table, u64 address, int level, void *(*allocate)(void))
{
    for (int above = 2; above > level; above--) {
        page_entry *link = &table[INDEX_AT(above, address)];
        if (!(*link & PTE_PRESENT)) {
            page_entry *added = allocate ? allocate() : NULL;
            if (!added)
                return NULL;
            memset(added, 0, PAGE_SIZE);
            *link = POINTING_AT(added) | PTE_PRESENT;
        }
        table = FRAME_OF(*link);
    }
    return &table[INDEX_AT(level, address)];
}

static bool map_trampoline(page_entry *directory, void *(*allocate)(void))
{
    page_entry *entry = descend(directory, TRAMPOLINE, 0, allocate);
    if (!entry)
        return false;
    *entry = ENTRY_FOR(trampoline) | PTE_PRESENT;
    *descend(directory, DOORSTEPS, 0, NULL) = POINTING_AT(doorsteps) | DATA;
    return true;
}

void memory_init(void)
{
    static const u64 devices[] = {CLINT, PLIC, PLIC + LARGE_PAGE_SIZE, SERIAL_PORT};
    for (u32 i = 0; i < LENGTH(devices); i++)
        *descend(kernel_directory, devices[i], 1, boot_table) = POINTING_AT(devices[i]) | DATA;
    for (u64 address = KERNEL_BASE; address < KERNEL_BASE + RAM_SIZE; address += LARGE_PAGE_SIZE)
        *descend(kernel_directory, address, 1, boot_table) = POINTING_AT(address) | DATA | PTE_EXECUTABLE;
    map_trampoline(kernel_directory, boot_table);
}

page_entry *find_entry(page_entry *directory, u32 address)
{
    return descend(directory, address, 0, NULL);
}

bool map_page(page_entry *directory, u32 page, void *frame, u32 permissions)
{
    page_entry *entry = descend(directory, page, 0, frame_alloc);
    if (!entry)
        return false;
    if (*entry & PTE_PRESENT)
        panic("map_page: page is already mapped");
    *entry = ENTRY_FOR(frame) | permissions | PTE_PRESENT;
    return true;
}

page_entry *space_create(void)
{
    page_entry *directory = frame_alloc();
    if (!directory)
        return NULL;
    memset(directory, 0, PAGE_SIZE);
    if (map_trampoline(directory, frame_alloc))
        return directory;
    directory_free(directory);
    return NULL;
}

void destroy_branch(page_entry *branch, void (*destroy_table)(page_entry *table))
{
    for (u32 i = 0; i < TABLE_ENTRIES; i++)
        if (branch[i] & PTE_PRESENT)
            destroy_table(FRAME_OF(branch[i]));
    frame_free(branch);
}

// The tables that lead to the trampoline are the space's own, but the pages in them are the kernel's.
void directory_free(page_entry *directory)
{
    page_entry top = directory[DIRECTORY_INDEX(TRAMPOLINE)];
    if (top & PTE_PRESENT) {
        page_entry *branch = FRAME_OF(top), link = branch[INDEX_AT(1, TRAMPOLINE)];
        if (link & PTE_PRESENT)
            frame_free(FRAME_OF(link));
        frame_free(branch);
    }
    frame_free(directory);
}
