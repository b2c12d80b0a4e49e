// The system calls on file descriptors.
#include "kernel.h"

struct file *file_at(int descriptor)
{
    return descriptor >= 0 && descriptor < MAX_DESCRIPTORS ? current_process()->files[descriptor] : NULL;
}

// The lowest unused descriptor from `first` up, or -1.
static int unused_descriptor(int first)
{
    for (int descriptor = first; descriptor < MAX_DESCRIPTORS; descriptor++)
        if (!file_at(descriptor))
            return descriptor;
    return -1;
}

int sys_open(const int args[3])
{
    const char *name = (const char *)args[0];
    int descriptor = unused_descriptor(0);
    const struct catalog_entry *entry = owns_string(name) ? fs_find(FETCH_NAME(name)) : NULL;
    struct file *file = entry && descriptor >= 0 ? file_create(FILE_DISK) : NULL;
    if (!file)
        return -1;
    file->entry = entry;
    current_process()->files[descriptor] = file;
    return descriptor;
}

int sys_close(const int args[3])
{
    struct file *file = file_at(args[0]);
    if (!file)
        return -1;
    current_process()->files[args[0]] = NULL;
    file_release(file);
    return 0;
}

int sys_read(const int args[3])
{
    struct file *file = file_at(args[0]);
    char *buffer = (char *)args[1];
    u32 count = args[2];
    if (!file || !owns_range(buffer, count))
        return -1;
    return file_read(file, buffer, count);
}

int sys_write(const int args[3])
{
    struct file *file = file_at(args[0]);
    const char *buffer = (const char *)args[1];
    u32 count = args[2];
    if (!file || !owns_range(buffer, count))
        return -1;
    return file_write(file, buffer, count);
}

int sys_pipe(const int args[3])
{
    int *ends = (int *)args[0];
    int read_end = unused_descriptor(0);
    int write_end = unused_descriptor(read_end + 1);
    if (write_end < 0 || !owns_range(ends, 2 * sizeof *ends))
        return -1;

    struct file *reader = file_create(FILE_PIPE_READER);
    struct file *writer = file_create(FILE_PIPE_WRITER);
    struct pipe *pipe = reader && writer ? pipe_create() : NULL;
    if (!pipe) {
        if (reader)
            file_release(reader);
        if (writer)
            file_release(writer);
        return -1;
    }
    reader->pipe = writer->pipe = pipe;
    current_process()->files[read_end] = reader;
    current_process()->files[write_end] = writer;
    POKE(ends[0], read_end);
    POKE(ends[1], write_end);
    return 0;
}
