#include "kernel.h"

// Every page that a process owns is mapped from the start, so a fault is always a mistake.
bool serve_page_fault(struct trap_frame *frame, u32 address)
{
    return false;
}
