// Devices and open files.
#pragma once

#include "process.h"

#define SECTOR_SIZE 512
#define PIPE_CAPACITY 512

// Sends the device's interrupts to the calling CPU.
void route_irq(u32 irq, enum vector vector);
void start_other_cpus(void);
void clock_tick(void);

void serial_init(void);
void serial_send(char byte);
int serial_receive(void); // -1 when nothing has arrived

void console_interrupt(void);
int console_read(char *to, u32 count);
int console_write(const char *from, u32 count);
__attribute__((format(printf, 1, 2))) void print(const char *pattern, ...);

extern struct cpu *volatile panicking_cpu;
_Noreturn void panic(const char *reason);

void disk_read(u32 sector, void *to);
void fs_init(void);
const struct catalog_entry *fs_find(const char *name);
// Returns how many bytes there were, which is less than `count` at the end of the file.
u32 fs_read(const struct catalog_entry *entry, u32 offset, void *to, u32 count);

struct pipe {
    struct spinlock lock; // also guards the claim on a free pipe
    bool reader_open, writer_open;
    u32 oldest, used;
    char ring[PIPE_CAPACITY];
};

enum file_kind { FILE_CONSOLE, FILE_DISK, FILE_PIPE_READER, FILE_PIPE_WRITER };

struct file {
    enum file_kind kind;
    int references; // 0 in a free slot
    const struct catalog_entry *entry;
    u32 offset;
    struct pipe *pipe;
};

struct pipe *pipe_create(void);
int pipe_read(struct pipe *pipe, char *to, u32 count);
int pipe_write(struct pipe *pipe, const char *from, u32 count);
void pipe_close(struct pipe *pipe, enum file_kind end);

struct file *file_create(enum file_kind kind);
struct file *file_share(struct file *file);
void file_release(struct file *file);
int file_read(struct file *file, char *to, u32 count);
int file_write(struct file *file, const char *from, u32 count);
// The current process's open file, or NULL.
struct file *file_at(int descriptor);
