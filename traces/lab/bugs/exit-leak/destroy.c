#include "kernel.h"

static void destroy_table(page_entry *table)
{
    for (u32 i = 0; i < TABLE_ENTRIES; i++)
        if ((table[i] & PTE_PRESENT) && (table[i] & PTE_USER))
            frame_free(FRAME_OF(table[i]));
    frame_free(table);
}

// No CPU may be using the directory.
void space_destroy(page_entry *directory)
{
    for (u32 i = 0; i < DIRECTORY_INDEX(KERNEL_BASE); i++)
        if (directory[i] & PTE_PRESENT)
            destroy_branch(FRAME_OF(directory[i]), destroy_table);
    directory_free(directory);
}
