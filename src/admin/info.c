#include "hearth/admin/info.h"

#include "hearth/admin/stats.h"

struct writer {
    const struct slice *wanted;
    size_t wanted_count;
    const char *section; /* the last one begun */
    struct buffer *out;
};

static bool is_wanted(const struct writer *writer, const char *section)
{
    for (size_t i = 0; i < writer->wanted_count; i++) {
        struct slice name = writer->wanted[i];
        if (slice_is(name, section) || slice_is(name, "all") || slice_is(name, "default") ||
            slice_is(name, "everything"))
            return true;
    }
    return writer->wanted_count == 0;
}

/* A text may quote the upstream or a path, and must not start a line of its own. */
static void write_text(struct buffer *out, const char *text)
{
    for (; *text; text++)
        buffer_append(out, (unsigned char)*text < ' ' ? SLICE(" ") : (struct slice){text, 1});
}

static void write_figure(const struct figure *figure, void *context)
{
    struct writer *writer = context;
    if (!figure->name || !is_wanted(writer, figure->section))
        return;
    if (!writer->section || strcmp(writer->section, figure->section) != 0)
        buffer_printf(writer->out, "%s# %s\r\n", writer->section ? "\r\n" : "", figure->section);
    writer->section = figure->section;

    buffer_printf(writer->out, "%s:", figure->name);
    if (figure->kind == FIGURE_TEXT)
        write_text(writer->out, figure->text);
    else
        buffer_printf(writer->out, "%.*f", figure->decimals, figure->value);
    buffer_append(writer->out, SLICE("\r\n"));
}

void info_write(const struct snapshot *snapshot, const struct slice *sections, size_t count,
                struct buffer *out)
{
    stats_visit(snapshot, write_figure, &(struct writer){sections, count, NULL, out});
}
