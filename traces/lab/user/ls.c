#include "program.h"

#define NAME_COLUMN 12

int main(int argc, char *argv[])
{
    static const char padding[NAME_COLUMN + 1] = "            ";
    struct catalog_entry entry;
    int catalog = open(".");
    while (read(catalog, &entry, sizeof entry) == sizeof entry) {
        size_t width = strlen(entry.name);
        printf("%s%s %d\n", entry.name, width < NAME_COLUMN ? padding + width : "", entry.size);
    }
    return 0;
}
