#include "kernel.h"

bool make_private(page_entry *entry)
{
    print("a write to a shared page\n");
    return false;
}
