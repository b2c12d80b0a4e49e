#include "text.h"

#ifdef __i386__
void *memcpy(void *to, const void *from, size_t count)
{
    void *cursor = to;
    asm volatile("rep movsb" : "+D"(cursor), "+S"(from), "+c"(count) : : "memory");
    return to;
}

void *memset(void *to, int byte, size_t count)
{
    void *cursor = to;
    size_t words = count / 4, rest = count % 4;
    u32 pattern = (u8)byte * 0x01010101u;
    asm volatile("rep stosl" : "+D"(cursor), "+c"(words) : "a"(pattern) : "memory");
    asm volatile("rep stosb" : "+D"(cursor), "+c"(rest) : "a"(pattern) : "memory");
    return to;
}
#endif

size_t strlen(const char *text)
{
    const char *end = text;
    while (*end)
        end++;
    return end - text;
}

bool starts_with(const char *text, const char *prefix)
{
    while (*prefix)
        if (*text++ != *prefix++)
            return false;
    return true;
}

bool same_text(const char *left, const char *right)
{
    return starts_with(left, right) && left[strlen(right)] == '\0';
}
