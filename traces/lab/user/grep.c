// grep TEXT [FILE] prints the lines that contain TEXT. A very long line counts as several.
#include "program.h"

static char chunk[512], line[1024];
static size_t length;

static void finish_line(const char *wanted)
{
    line[length] = '\0';
    for (size_t start = 0; start < length; start++) {
        if (starts_with(line + start, wanted)) {
            write(STDOUT, line, length);
            break;
        }
    }
    length = 0;
}

int main(int argc, char *argv[])
{
    if (argc != 2 && argc != 3)
        fail("usage: grep TEXT [FILE]\n");
    int source = argv[2] ? open(argv[2]) : STDIN;
    if (source < 0)
        fail("grep: no file named %s\n", argv[2]);

    for (int count; (count = read(source, chunk, sizeof chunk)) > 0;) {
        for (int i = 0; i < count; i++) {
            line[length++] = chunk[i];
            if (chunk[i] == '\n' || length == sizeof line - 1)
                finish_line(argv[1]);
        }
    }
    finish_line(argv[1]);
    return 0;
}
