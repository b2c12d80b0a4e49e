#include "program.h"

// One write for the whole message, so that the output of two programs does not mix within a line.
static void print_to(int descriptor, const char *pattern, va_list values)
{
    char message[320];
    write(descriptor, message, format(message, sizeof message, pattern, values));
}

void printf(const char *pattern, ...)
{
    va_list values;
    va_start(values, pattern);
    print_to(STDOUT, pattern, values);
    va_end(values);
}

void fail(const char *pattern, ...)
{
    va_list values;
    va_start(values, pattern);
    print_to(STDERR, pattern, values);
    va_end(values);
    exit();
}
