// What the kernel and its programs agree on.
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;

#define PAGE_SIZE 4096
#define MAX_ARGUMENTS 16
#define NAME_SIZE 24
#define LENGTH(array) (sizeof(array) / sizeof *(array))

// call.h says how a call is made.
enum syscall_number {
    CALL_EXIT = 1,
    CALL_FORK,
    CALL_EXEC,
    CALL_WAIT,
    CALL_SBRK,
    CALL_SLEEP,
    CALL_OPEN,
    CALL_CLOSE,
    CALL_READ,
    CALL_WRITE,
    CALL_PIPE,
    CALL_DUP2,
    CALL_LIMIT,
};

// The disk begins with an array of these, which is itself the first file, ".". A file is one run of sectors.
struct catalog_entry {
    char name[NAME_SIZE];
    u32 first_sector;
    u32 size;
};
