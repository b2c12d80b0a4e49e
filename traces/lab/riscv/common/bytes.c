// What an i386 has instructions for. Built with -O2, which makes the fill a loop of three instructions.
#include "text.h"

void *memcpy(void *to, const void *from, size_t count)
{
    const u8 *source = from;
    for (u8 *target = to, *end = target + count; target != end; target++)
        *target = *source++;
    return to;
}

void *memset(void *to, int byte, size_t count)
{
    for (u8 *target = to, *end = target + count; target != end; target++)
        *target = byte;
    return to;
}

// The compiler calls this for __builtin_ffs: the place of the lowest set bit, counted from 1, or 0.
int ffs(int bits)
{
    for (int place = 0; place < 32; place++)
        if (bits & 1u << place)
            return place + 1;
    return 0;
}
