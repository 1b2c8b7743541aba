/* Stands in for libFuzzer, so that any compiler can replay a corpus. */
#include "fuzz.h"
#include "hearth/base/buffer.h"

static void replay(const char *path)
{
    fprintf(stderr, "%s\n", path);
    FILE *file = fopen(path, "rb");
    REQUIRE(file);
    struct buffer content = {0};
    while (!feof(file) && !ferror(file)) {
        char *room = buffer_reserve(&content, BUFSIZ);
        content.end += fread(room, 1, BUFSIZ, file);
    }
    REQUIRE(!ferror(file));
    fclose(file);

    struct slice input = buffer_slice(&content);
    char *copy = fuzz_exact_copy(input.data, input.length);
    LLVMFuzzerTestOneInput((const uint8_t *)copy, input.length);
    free(copy);
    buffer_free(&content);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        replay(argv[i]);
    return argc > 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
