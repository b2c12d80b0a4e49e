// Bytes, strings and formatting, for the kernel and for programs alike.
#pragma once

#include <stdarg.h>

#include "abi.h"

void *memcpy(void *to, const void *from, size_t count);
void *memset(void *to, int byte, size_t count);
size_t strlen(const char *text);
bool starts_with(const char *text, const char *prefix);
bool same_text(const char *left, const char *right);

// Understands %d, %x and %s. Returns the length, cut to `room`; no terminator is written.
size_t format(char *out, size_t room, const char *pattern, va_list values);
