// What a user program can call.
#pragma once

#include "text.h"

enum { STDIN, STDOUT, STDERR };

#define SBRK_FAILED ((void *)-1)

_Noreturn void exit(void);
int fork(void);
int exec(const char *name, char *const argv[]);
int wait(void);
void *sbrk(int change);
int sleep(int ticks);
int open(const char *name);
int close(int descriptor);
int read(int descriptor, void *buffer, size_t count);
int write(int descriptor, const void *buffer, size_t count);
int pipe(int ends[2]);
int dup2(int descriptor, int target);

__attribute__((format(printf, 1, 2))) void printf(const char *pattern, ...);
// Prints to STDERR and exits.
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *pattern, ...);
// The program's first argument as a number, or `fallback` if it has none.
int number_argument(char *const argv[], int fallback);
// Zeroed memory, which lasts until the program ends.
void *malloc(size_t size);

int main(int argc, char *argv[]);
