#include "program.h"

int main(int argc, char *argv[])
{
    for (char **word = argv + 1; *word; word++)
        printf(word[1] ? "%s " : "%s", *word);
    printf("\n");
    return 0;
}
