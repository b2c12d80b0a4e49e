#include "text.h"

// Digits come out last first, so they are written backwards from `end`.
static char *spell(char *end, u32 value, u32 radix)
{
    *end = '\0';
    do {
        u32 digit = value % radix;
        *--end = digit < 10 ? '0' + digit : 'a' + digit - 10;
        value /= radix;
    } while (value > 0);
    return end;
}

size_t format(char *out, size_t room, const char *pattern, va_list values)
{
    size_t length = 0;
    for (; *pattern; pattern++) {
        char scratch[12];
        char *end = &scratch[sizeof scratch - 1];
        char *piece = scratch;
        char conversion = pattern[0] == '%' && pattern[1] ? *++pattern : '\0';

        if (conversion == 's') {
            piece = va_arg(values, char *);
        } else if (conversion == 'x') {
            piece = spell(end, va_arg(values, u32), 16);
        } else if (conversion == 'd') {
            int value = va_arg(values, int);
            piece = spell(end, value < 0 ? -(u32)value : (u32)value, 10);
            if (value < 0)
                *--piece = '-';
        } else {
            scratch[0] = *pattern;
            scratch[1] = '\0';
        }
        while (*piece && length < room)
            out[length++] = *piece++;
    }
    return length;
}
