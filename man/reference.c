/* Prints the parts of the manual pages that come from the table of directives. */
#include <stdio.h>
#include <stdlib.h>

#include "hearth/config/manual.h"

int main(int argc, char **argv)
{
    struct buffer text = {0};
    if (argc == 2 && strcmp(argv[1], "hearth.1") == 0) {
        manual_flags(&text);
    } else if (argc == 2 && strcmp(argv[1], "hearth.conf.5") == 0) {
        manual_directives(&text);
    } else {
        fputs("usage: reference hearth.1|hearth.conf.5\n", stderr);
        return EXIT_FAILURE;
    }
    bool written = printf("%.*s", SLICE_PRINT(buffer_slice(&text))) > 0 && fflush(stdout) == 0;
    buffer_free(&text);
    return written ? EXIT_SUCCESS : EXIT_FAILURE;
}
