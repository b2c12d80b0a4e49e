// The shell. A line is commands joined by |, with an optional & at the end.
#include "program.h"

struct command {
    char *words[MAX_ARGUMENTS + 1];
    int count;
    struct command *next; // reads this one's output
};

static char line[257];

// Cuts the text into words where it lies.
static struct command *parse(char *text)
{
    struct command *command = malloc(sizeof *command);
    if (!command)
        fail("sh: out of memory\n");

    for (bool in_word = false; *text && !command->next; text++) {
        if (*text == '|')
            command->next = parse(text + 1);
        if (*text == '|' || *text == ' ' || *text == '\t') {
            *text = '\0';
            in_word = false;
        } else if (!in_word) {
            if (command->count == MAX_ARGUMENTS)
                fail("sh: too many words\n");
            command->words[command->count++] = text;
            in_word = true;
        }
    }
    if (command->count == 0)
        fail("sh: a command is missing\n");
    return command;
}

static _Noreturn void become(struct command *command)
{
    exec(command->words[0], command->words);
    fail("sh: cannot run %s\n", command->words[0]);
}

static void attach(int ends[2], int end, int descriptor)
{
    dup2(ends[end], descriptor);
    close(ends[0]);
    close(ends[1]);
}

static void run_pipeline(struct command *command)
{
    for (; command; command = command->next) {
        int ends[2];
        if (command->next && pipe(ends) < 0)
            fail("sh: cannot make a pipe\n");
        int child = fork();
        if (child < 0)
            fail("sh: cannot fork\n");
        // The child writes into the pipe, and the next child inherits its other end.
        if (command->next)
            attach(ends, child == 0 ? 1 : 0, child == 0 ? STDOUT : STDIN);
        if (child == 0)
            become(command);
    }
    close(STDIN);
    while (wait() >= 0)
        continue;
}

static _Noreturn void run_line(void)
{
    struct command *first = parse(line);
    if (!first->next)
        become(first);
    run_pipeline(first);
    exit();
}

int main(int argc, char *argv[])
{
    for (;;) {
        write(STDERR, "$ ", 2);
        int length = read(STDIN, line, sizeof line - 1);
        if (length <= 0)
            return 0;
        while (length > 0 && line[length - 1] <= ' ' && line[length - 1] >= 0)
            length--;
        if (length == 0)
            continue;
        bool background = line[length - 1] == '&';
        line[background ? length - 1 : length] = '\0';

        int child = fork();
        if (child == 0)
            run_line();
        if (child < 0)
            printf("sh: cannot fork\n");
        while (child > 0 && !background && wait() != child)
            continue;
    }
}
