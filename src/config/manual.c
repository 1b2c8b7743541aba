#include "hearth/config/manual.h"

#include "hearth/config/arguments.h"
#include "hearth/config/value.h"

static void append_placeholder(struct buffer *text, const struct directive *directive)
{
    if (directive->placeholder || !directive->choices) {
        const char *own = directive->placeholder;
        buffer_append(text, slice_of(own ? own : directive->type->placeholder));
        return;
    }
    for (const char *const *choice = directive->choices; *choice; choice++)
        buffer_printf(text, "%s%s", *choice, choice[1] ? "|" : "");
}

void manual_help(struct buffer *text)
{
    buffer_printf(
        text, "Usage: hearth [FILE] [--DIRECTIVE VALUE ...]\n\n"
              "A caching proxy for Redis and Valkey. Every directive of the file is also "
              "a flag,\nand a variable such as HEARTH_MAX_STALENESS. Flags win, then variables. "
              "For example:\n\n"
              "  hearth --upstream 10.0.0.5:6379 --maxmemory 1gb\n\nActions:\n");
    for (const struct action_flag *flag = action_flags; flag->name; flag++)
        buffer_printf(text, "  %s%s%s\n      %s\n", flag->name, flag->short_name ? ", " : "",
                      flag->short_name ? flag->short_name : "", flag->summary);

    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        if (row->section)
            buffer_printf(text, "\n%s:\n", row->section);
        buffer_printf(text, "  --%s ", row->name);
        append_placeholder(text, row);
        if (row->initial)
            buffer_printf(text, "  (default: %s)", row->initial);
        buffer_printf(text, "\n      %s\n", row->summary);
    }
    buffer_printf(text,
                  "\nAn ADDRESS is HOST:PORT, [V6]:PORT or unix:PATH. A SIZE is like 64mb, and "
                  "a\nDURATION like 500ms. See hearth(1) and hearth.conf(5) for more.\n");
}

/* Gives each sentence its own line, as mdoc wants, and sets what is in backquotes in bold. */
static void append_prose(struct buffer *text, const char *prose)
{
    bool literal = false;
    buffer_append(text, SLICE("\\&"));
    for (const char *next = prose; *next; next++) {
        if (*next == '`') {
            literal = !literal;
            buffer_append(text, literal ? SLICE("\\fB") : SLICE("\\fP"));
        } else if (*next == '-' && literal) {
            buffer_append(text, SLICE("\\-"));
        } else if (*next == ' ' && next > prose && next[-1] == '.') {
            buffer_append(text, SLICE("\n\\&"));
        } else {
            buffer_append(text, (struct slice){next, 1});
        }
    }
    buffer_append(text, SLICE("\n"));
}

/* `macro` comes before the name: it marks a flag or a directive. */
static void append_item(struct buffer *text, const struct directive *directive, const char *macro)
{
    if (directive->section)
        buffer_printf(text, "%s.Ss %s\n.Bl -tag -width Ds\n", directive > directives ? ".El\n" : "",
                      directive->section);
    buffer_printf(text, ".It %s%s Ar ", macro, directive->name);
    append_placeholder(text, directive);
    buffer_append(text, SLICE("\n"));
    append_prose(text, directive->summary);
}

void manual_flags(struct buffer *text)
{
    buffer_append(text, SLICE(".Bl -tag -width Ds\n"));
    for (const struct action_flag *flag = action_flags; flag->name; flag++) {
        buffer_printf(text, ".It Fl %s", flag->name + 1);
        if (flag->short_name)
            buffer_printf(text, " , Fl %s", flag->short_name + 1);
        buffer_append(text, SLICE("\n"));
        append_prose(text, flag->summary);
    }
    buffer_append(text, SLICE(".El\n"));
    for (size_t i = 0; i < directive_count; i++)
        append_item(text, &directives[i], "Fl -");
    buffer_append(text, SLICE(".El\n"));
}

static void append_facts(struct buffer *text, const struct directive *directive)
{
    buffer_append(text, SLICE(".Pp\n"));
    if (directive->choices && directive->placeholder) {
        buffer_append(text, SLICE("One of:\n"));
        for (const char *const *choice = directive->choices; *choice; choice++)
            buffer_printf(text, ".Cm %s %s\n", *choice, choice[1] ? "," : ".");
    }
    if (directive->maximum)
        buffer_printf(text, "From %s to %s.\n", directive->minimum, directive->maximum);
    else if (directive->minimum)
        buffer_printf(text, "At least %s.\n", directive->minimum);
    if (directive->initial)
        buffer_printf(text, "Default:\n.Cm %s .\n", directive->initial);
    else
        buffer_append(text, SLICE("Not set by default.\n"));
    if (directive->type->form == FORM_LIST)
        buffer_append(text, SLICE("May repeat.\n"));
    if (directive->needs_restart)
        buffer_append(text, SLICE("A change needs a restart.\n"));
    if (directive->reads_file)
        buffer_append(text, SLICE("Not for CONFIG SET.\n"));
}

void manual_directives(struct buffer *text)
{
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        append_item(text, row, "Ic ");
        if (row->details)
            append_prose(text, row->details);
        append_facts(text, row);
    }
    buffer_append(text, SLICE(".El\n"));
}
