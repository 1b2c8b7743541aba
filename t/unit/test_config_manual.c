/* No directive goes undocumented, and the sample file tells the truth. */
#include <stdio.h>

#include "hearth/base/memory.h"
#include "hearth/config/arguments.h"
#include "hearth/config/file.h"
#include "hearth/config/manual.h"
#include "suite.h"

static struct error error;

static struct buffer read_file(const char *folder, const char *name)
{
    struct buffer content = {0};
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "r");
    ck_assert_msg(file, "cannot read %s; make check builds it and sets srcdir", path);
    char *room = buffer_reserve(&content, MEBIBYTE);
    content.end = fread(room, 1, MEBIBYTE, file);
    fclose(file);
    return content;
}

static struct buffer read_sample(void)
{
    const char *sources = getenv("srcdir");
    return read_file(sources ? sources : ".", "etc/hearth.conf");
}

static bool mentions(const struct buffer *text, const char *before, const char *name)
{
    char wanted[128];
    snprintf(wanted, sizeof wanted, "%s%s ", before, name);
    return slice_contains(buffer_slice(text), slice_of(wanted));
}

START_TEST(help_and_manual_pages_have_every_directive)
{
    struct buffer help = {0};
    manual_help(&help);
    struct buffer program_page = read_file("man", "hearth.1");
    struct buffer file_page = read_file("man", "hearth.conf.5");
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        ck_assert_msg(row->summary && mentions(&help, "\n  --", row->name), "%s", row->name);
        ck_assert_msg(mentions(&program_page, "\n.It Fl -", row->name), "%s", row->name);
        ck_assert_msg(mentions(&file_page, "\n.It Ic ", row->name), "%s", row->name);
    }
    for (const struct action_flag *flag = action_flags; flag->name; flag++) {
        ck_assert(slice_contains(buffer_slice(&help), slice_of(flag->name)));
        ck_assert(slice_contains(buffer_slice(&program_page), slice_of(flag->summary)));
    }
    buffer_free(&help);
    buffer_free(&program_page);
    buffer_free(&file_page);
}
END_TEST

/* Returns whether the line, commented out or not, shows this directive. */
static bool check_sample_line(struct slice line, const struct directive *directive)
{
    bool example = slice_starts_with(line, SLICE("# Example: "));
    if (slice_starts_with(line, SLICE("# ")))
        line = slice_after(line, strlen(example ? "# Example: " : "# "));
    struct slice rest = line;
    if (!slice_equal(slice_split(&rest, ' '), slice_of(directive->name)))
        return false;
    if (strcmp(directive->name, "include") == 0) /* it has no value of its own */
        return example;

    struct config *defaults = config_load(NULL, NULL, 0, &error);
    struct config *config = config_copy(defaults);
    ck_assert_msg(config_file_parse(config, "sample", line, &error), "%s", error.text);
    ck_assert_msg(config_differs(config, defaults, directive) == example,
                  "wrong about the default: %.*s", SLICE_PRINT(line));
    config_free(config);
    config_free(defaults);
    return true;
}

START_TEST(sample_shows_every_directive_with_its_default_or_an_example)
{
    struct buffer sample = read_sample();
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        bool shown = false;
        for (struct slice rest = buffer_slice(&sample); rest.length;)
            shown |= check_sample_line(slice_split(&rest, '\n'), row);
        ck_assert_msg(shown, "etc/hearth.conf lacks %s", row->name);
    }
    buffer_free(&sample);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("manual");
    tcase_add_test(tests, help_and_manual_pages_have_every_directive);
    tcase_add_test(tests, sample_shows_every_directive_with_its_default_or_an_example);
    Suite *suite = suite_create("config");
    suite_add_tcase(suite, tests);
    return suite;
}
