/* How a node's own server is started: its program, its files and its command line. */
#pragma once

#include "common/net/address.h"
#include "common/process/exit_cause.h"
#include "common/settings/settings.h"

struct recipe {
    const struct settings *settings;
    char *folder; /* absolute, as the next two are */
    char *lock_path, *log_path;
    struct address listen;
    struct address address; /* where the node reaches it */
    /* As of the last recipe_read(). */
    char *program;
    char *file_lines;
    bool keeps_append_only;
};

/* Takes `folder` over. Call recipe_clear() whatever the result. */
bool recipe_init(struct recipe *recipe, const struct settings *settings, char *folder,
                 struct error *error);
void recipe_clear(struct recipe *recipe);

/* Finds the program, and reads and checks the operator's settings for it. */
bool recipe_read(struct recipe *recipe, struct error *error);

/* Writes what the server is to read, and returns its command line, or NULL. `is_sealed` says that
 * its append-only files were whole when it last stopped. */
char **recipe_command(const struct recipe *recipe, bool is_sealed, struct error *error);
void recipe_free_command(char **command);

/* Says why a server did not start, and where to look. */
void recipe_explain(const struct recipe *recipe, const struct exit_cause *cause,
                    struct error *error);
