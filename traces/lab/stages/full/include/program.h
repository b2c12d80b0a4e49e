// What a user program can call, besides all that it can in the earlier stages.
#pragma once

#include_next "program.h"

#include "calls.h"

_Noreturn void exit_with(int status);
int wait_for_status(int *status);
int getpid(void);
int inspect(int pid, struct process_report *report);
int set_priority(int pid, int priority);
// Adds to a counter that all processes share, and returns the sum.
int tally(int amount);

// A thread has a pid and descriptors of its own. sbrk fails until every thread has been joined.
int clone(void (*routine)(void *), void *argument, void *stack_top);
int join(void);

// A signal waits until its process has a handler, is outside it, and leaves the kernel.
int on_signal(void (*handler)(int number));
int send_signal(int pid, int number);

// Opens a file, which is made if there is none. Every write goes to its end.
int create(const char *name);
int truncate(int descriptor);
// Gives each of two files the other's contents.
int exchange(int first, int second);
// The sum of a file's bytes.
int checksum(int descriptor);
int free_blocks(void);

// Unless the claim holds, prints "PROGRAM: FAILED: " and the complaint, and exits with status 1.
__attribute__((format(printf, 2, 3))) void check(bool claim, const char *complaint, ...);
// Runs a test under the program's name, and prints "PROGRAM: ok" if it returns.
int run_test(const char *name, void (*test)(void));
// Forks a child that runs `routine` and exits.
int spawn(void (*routine)(void));
// Waits for a child, and checks that its status is 0.
void collect(void);
void await_blocked(int pid);
