/*
 * The types that a directive's value can have, each of which knows how to read and write its
 * field of a configuration. Only for use within config/. Errors describe what was expected and
 * never repeat the text, since a misplaced word may be a password.
 */
#ifndef HEARTH_CONFIG_VALUE_H
#define HEARTH_CONFIG_VALUE_H

#include "hearth/base/buffer.h"
#include "hearth/config/directive.h"
#include "hearth/config/settings.h"

/* How the words after a directive's name become the text that its type parses. */
enum value_form {
    FORM_PHRASE, /* joined by spaces */
    FORM_WORD,   /* there must be just one */
    FORM_LIST    /* each is parsed on its own, and adds an item */
};

struct value_type {
    const char *placeholder;
    enum value_form form;
    bool (*parse)(struct config *, const struct directive *, struct slice text, struct error *);
    void (*format)(const struct config *, const struct directive *, struct buffer *text);
    /* These two are for fields that point to memory, and NULL otherwise. */
    void (*clear)(struct config *, const struct directive *);
    void (*unshare)(struct config *, const struct directive *); /* after a shallow copy */
};

/* value.c */
extern const struct value_type type_boolean, type_choice, type_string, type_tls_protocols;
/* quantity.c */
extern const struct value_type type_count, type_workers, type_size, type_share, type_percent_limit,
    type_duration, type_seconds, type_output_limits;
/* lists.c */
extern const struct value_type type_addresses, type_upstreams, type_patterns;
/* password.c and file.c */
extern const struct value_type type_password, type_include;

static inline void *value_field(struct config *config, const struct directive *directive)
{
    return (char *)config + directive->offset;
}

static inline const void *value_view(const struct config *config, const struct directive *directive)
{
    return (const char *)config + directive->offset;
}

/* Sets a value, or adds an item to a list. An error starts with the directive's name. */
bool value_parse(struct config *config, const struct directive *directive, struct slice text,
                 struct error *error);

/* For the types whose field is a string. */
void value_format_string(const struct config *config, const struct directive *directive,
                         struct buffer *text);
void value_clear_string(struct config *config, const struct directive *directive);
void value_unshare_string(struct config *config, const struct directive *directive);

/* Appends a word to a line, with a space and quotes if words_next will need them. */
void value_append_word(struct buffer *line, struct slice word);

#endif
