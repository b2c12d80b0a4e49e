#include "program.h"

int number_argument(char *const argv[], int fallback)
{
    if (!argv[1])
        return fallback;
    int number = 0;
    for (const char *digit = argv[1]; *digit; digit++) {
        if (*digit < '0' || *digit > '9' || __builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, *digit - '0', &number))
            fail("%s: %s is not a count\n", argv[0], argv[1]);
    }
    return number;
}
