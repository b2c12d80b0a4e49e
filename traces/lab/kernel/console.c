// Output, and input a line at a time.
#include "kernel.h"

#define CHUNK 128
#define KEY_END_OF_FILE 0x04 // Ctrl-D
#define KEY_DELETE 0x7f

static struct spinlock output_lock = {.name = "console output"};
static struct spinlock input_lock = {.name = "console input"};

// The first `finished` bytes are whole lines. The rest can still be edited.
static char typed[256];
static u32 typed_count, finished;

static void output(const char *bytes, u32 count)
{
    if (panicking_cpu && panicking_cpu != this_cpu())
        freeze();
    spin_lock(&output_lock);
    for (u32 i = 0; i < count; i++)
        serial_send(bytes[i]);
    spin_unlock(&output_lock);
}

void print(const char *pattern, ...)
{
    char line[CHUNK];
    va_list values;
    va_start(values, pattern);
    output(line, format(line, sizeof line, pattern, values));
    va_end(values);
}

// Reading a program's memory can fault, and a fault may print, so the copy is made outside the lock.
int console_write(const char *from, u32 count)
{
    char chunk[CHUNK];
    for (u32 done = 0; done < count; done += CHUNK) {
        u32 length = MIN(count - done, CHUNK);
        copy_across(chunk, from + done, length);
        output(chunk, length);
    }
    return count;
}

static void accept_key(char key)
{
    if (key == '\b' || key == KEY_DELETE) {
        if (typed_count > finished) {
            typed_count--;
            print("\b \b");
        }
        return;
    }

    // The last place is kept for the key that ends the line.
    bool ends_line = key == '\n' || key == KEY_END_OF_FILE;
    if (typed_count + (ends_line ? 0 : 1) >= sizeof typed)
        return;
    typed[typed_count++] = key;
    if (key != KEY_END_OF_FILE)
        output(&key, 1);
    if (ends_line) {
        finished = typed_count;
        wake(typed);
    }
}

void console_interrupt(void)
{
    spin_lock(&input_lock);
    for (int key = serial_receive(); key >= 0; key = serial_receive())
        accept_key(key == '\r' ? '\n' : key);
    spin_unlock(&input_lock);
}

int console_read(char *to, u32 count)
{
    spin_lock(&input_lock);
    while (finished == 0)
        block_on(typed, &input_lock);

    u32 taken = 0, given = 0;
    while (given < count) {
        char key = typed[taken++];
        if (key != KEY_END_OF_FILE)
            POKE(to[given++], key);
        if (key == KEY_END_OF_FILE || key == '\n')
            break;
    }
    finished -= taken;
    typed_count -= taken;
    for (u32 i = 0; i < typed_count; i++)
        typed[i] = typed[taken + i];
    spin_unlock(&input_lock);
    return given;
}
