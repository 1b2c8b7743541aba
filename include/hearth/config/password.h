/*
 * Passwords that are kept in files of their own. A password and its file are one setting: the
 * one that is given last counts. No error quotes either, since one may be mistaken for the other.
 */
#ifndef HEARTH_CONFIG_PASSWORD_H
#define HEARTH_CONFIG_PASSWORD_H

#include "hearth/config/settings.h"

/* Sets each password whose file is named. */
bool password_read_files(struct config *config, struct error *error);

/* The password in a file's content, which the caller frees. NULL on failure. */
char *password_parse(struct slice content, struct error *error);

#endif
