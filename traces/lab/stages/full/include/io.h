// Devices and open files.
#pragma once

#include "process.h"

#define SECTOR_SIZE 512
#define PIPE_CAPACITY 512
#define SERIAL_IRQ 4

void apic_init(void);
u32 apic_id(void);
void apic_end_of_interrupt(void);
void apic_interrupt_cpu(u32 cpu_id, enum vector vector);
void apic_start_cpu(u32 cpu_id, u32 address);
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
